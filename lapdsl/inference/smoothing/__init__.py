"""Curves, densities and mixtures that need no linear model."""
