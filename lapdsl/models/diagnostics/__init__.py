"""The checks of a model, and the words of their notes."""
