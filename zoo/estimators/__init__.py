"""The scikit-learn shell round a model, its few families, the registry and the model file."""
