"""The `plot` statement, and the plots of models and of data."""
