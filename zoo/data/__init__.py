"""Readers, text to counts, column encodings and named data sets."""
