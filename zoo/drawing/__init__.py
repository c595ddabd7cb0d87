"""Axes, colours and HTML pages, which know nothing of models. `zoo.plots` and comparisons draw with them."""
