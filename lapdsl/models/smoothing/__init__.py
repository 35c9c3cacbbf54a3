"""The tables of `smooth` and `mixture`, which fit no linear model."""
