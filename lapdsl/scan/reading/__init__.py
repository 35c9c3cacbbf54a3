"""From a matrix in a file to blocks of sites."""
