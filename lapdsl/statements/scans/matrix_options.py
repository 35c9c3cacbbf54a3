"""The options that say how to read a matrix, for `scan` and `check`."""

from lapdsl.runtime.options import Option
from lapdsl.statements.data.load import READING

SEQUENCING_OPTIONS = (
    Option("coverage", "count", "the fewest reads that a sample needs at a site, or it is missing there", 1, low=1),
    Option("strands", "choice", "`keep` does not add up a CpG's two strands", "add", ("add", "keep")),
    Option(
        "context", "choice", "which rows of a cytosine report to read; CG if left out", choices=("CG", "CHG", "CHH")
    ),
    Option("modification", "level", "which rows of modkit's bedMethyl to read, such as `h`; `m` if left out"),
)
MATRIX_OPTIONS = (
    Option("id", "column", "the column that holds the names of the matrix's samples"),
    Option("exclude", "path", "a file that lists sites to leave out, one to a line"),
    Option("transpose", "flag", "the matrix has samples in rows and sites in columns", False),
    Option("measure", "text", "which of each sample's several columns to read; the β value if left out"),
    *SEQUENCING_OPTIONS,
    *READING,
)
TRANSFORM = Option("transform", "choice", "`mvalue` takes log2(y / (1 - y))", "none", ("none", "mvalue"))
