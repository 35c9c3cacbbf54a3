"""The two ways in from Jupyter: a kernel, and a cell magic for Python notebooks."""
