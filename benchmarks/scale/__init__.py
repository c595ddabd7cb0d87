"""Data that is ten times larger, larger than memory, or on a cluster."""
