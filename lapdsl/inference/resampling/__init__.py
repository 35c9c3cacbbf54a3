"""Bootstraps, the jackknife, and the shuffles of permutation tests."""
