"""Held-out scores, comparison, selection and diagnostics."""
