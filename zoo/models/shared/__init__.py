"""What several models have in common: base classes and parts of programs."""
