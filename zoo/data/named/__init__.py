"""The data sets that `zoo.datasets` knows by name."""
