"""The check of a matrix's samples."""
