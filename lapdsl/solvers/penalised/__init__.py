"""Ridge and lasso paths."""
