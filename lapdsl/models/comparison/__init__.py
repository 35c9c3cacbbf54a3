"""Tests between models: the tables of `compare`, `anova`, `drop1`, `add1` and `step`."""
