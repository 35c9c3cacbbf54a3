"""Models that are fitted under a ridge or a lasso."""
