"""What a model from outside the package builds on. docs/extending.md is the guide."""
