"""The pooled test, in which shuffles at many sites make one null distribution."""
