"""Least absolute deviations and regression quantiles, solved exactly. `quantile` is the way in."""
