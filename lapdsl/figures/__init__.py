"""A result or a model as a picture, which `report.plots` then draws."""
