"""Data drawn from a model, for `simulate` and `power`."""
