"""A model's columns, and what its rows are to one another, prepared once for any number of responses."""
