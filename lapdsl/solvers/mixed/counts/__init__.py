"""A normal intercept for each group, in a model of counts."""
