"""The scan in which each site has a test of its own."""
