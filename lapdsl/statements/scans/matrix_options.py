"""The options that say how to read a matrix, for `scan` and `check`."""

from lapdsl.runtime.options import Option
from lapdsl.statements.data.load import READING

MATRIX_OPTIONS = (
    Option("id", "column", "the column that holds the names of the matrix's samples"),
    Option("exclude", "path", "a file that lists sites to leave out, one to a line"),
    Option("transpose", "flag", "the matrix has samples in rows and sites in columns", False),
    Option("measure", "text", "which of each sample's several columns to read; the β value if left out"),
    *READING,
)
TRANSFORM = Option("transform", "choice", "`mvalue` takes log2(y / (1 - y))", "none", ("none", "mvalue"))
