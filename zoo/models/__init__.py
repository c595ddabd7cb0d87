"""One module a model: its equations, its Pyro program and its estimator."""
