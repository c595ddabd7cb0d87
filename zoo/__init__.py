"""Mixture and mixed-membership models."""
