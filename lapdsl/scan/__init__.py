"""One model tested at many sites: reading a matrix in chunks, working on them anywhere, and writing the results."""
