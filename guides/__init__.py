"""Hand-written Pyro guides, one module a model family."""
