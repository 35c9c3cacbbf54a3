"""Least squares where rows are missing, weighted, clustered or unequally spread."""
