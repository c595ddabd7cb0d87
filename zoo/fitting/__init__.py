"""Running a method on a model and its rows: here, from disk or on a cluster. It knows no estimator."""
