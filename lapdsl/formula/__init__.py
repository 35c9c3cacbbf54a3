"""Formulas to terms and model matrices, as in R."""
