"""Where a scan's sites come from: the options about files, and what they open."""

from contextlib import ExitStack

from lapdsl.arrays import Ints
from lapdsl.data.reading.log import Settings
from lapdsl.errors import LapError, located
from lapdsl.models.setting import Setting
from lapdsl.runtime.call import Call
from lapdsl.runtime.options import Option
from lapdsl.scan import sources
from lapdsl.scan.reading.annotation import Manifest, read_manifest
from lapdsl.scan.reading.matrix import open_matrix
from lapdsl.statements.data import READING
from lapdsl.syntax import tree
from lapdsl.wording import listing, suggest

FILE_OPTIONS = (
    Option("id", "column", "the column that holds the names of the matrix's samples"),
    Option("annotate", "path", "a manifest, whose gene and position columns are joined by site"),
    Option("trials", "path", "under `noise binomial`, a matrix like the first that holds the numbers of trials"),
    Option("transpose", "flag", "the matrix has samples in rows and sites in columns", False),
    *READING,
)

_FOR_FILES = ("id", "transpose", "trials", *(option.name for option in READING))


def sites_and_manifest(
    call: Call, setting: Setting, node: tree.Tilde, rows: Ints, cleanup: ExitStack
) -> tuple[sources.Found, Manifest | None]:
    """The sites on the left of the formula, on those of `rows` that they have; and what `annotate=` says of them."""
    if isinstance(node.left, tree.String):
        sites = _from_file(call, node.left, rows, cleanup)
    else:
        sites = sources.from_columns(setting, node, rows)
    if not call.options["annotate"]:
        return sites, None
    path = call.path_to_read(call.options["annotate"], call.span("annotate"))
    with located(call.span("annotate")):
        return sites, read_manifest(path)


def check_file_options(call: Call, from_file: bool) -> None:
    """Refuse those that would do nothing."""
    for option in () if from_file else _FOR_FILES:
        if call.given(option):
            why = 'is for a matrix in a file, as in `scan "betas.csv" ~ age id=sample`; leave it out'
            raise LapError(f"`{option}` {why}", call.span(option))
    if call.given("trials") and not (call.law.discrete and call.law.link.highest == 1):
        raise LapError("`trials` is for counts out of trials; type `noise binomial` first", call.span("trials"))


def id_column(call: Call) -> str | None:
    table = call.table
    column = call.options["id"] or ("id" if "id" in table.columns else table.row_names)
    if column is not None and column not in table.columns:
        hint = suggest(column, table.columns) or f"; the columns are {listing(table.columns)}"
        raise LapError(f"no column `{column}`{hint}", call.span("id"))
    return column


def _from_file(call: Call, node: tree.String, rows: Ints, cleanup: ExitStack) -> sources.Found:
    options, column, matrices = call.options, id_column(call), []
    settings = Settings(**{name: options[name] for name in Settings._fields})
    files = [(node.value, node.span), *([(options["trials"], call.span("trials"))] if options["trials"] else [])]
    for text, span in files:
        with located(span):
            matrices.append(open_matrix(call.path_to_read(text, span), settings, options["transpose"], column, cleanup))
    return sources.from_matrices(matrices, call.table, column, rows, call.span("id"))
