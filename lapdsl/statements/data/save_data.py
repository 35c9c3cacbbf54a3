"""The `save data` statement."""

from lapdsl.data.expressions.evaluate import select_rows
from lapdsl.data.lineage import subset
from lapdsl.data.writing import reading_back, write_table
from lapdsl.errors import LapError
from lapdsl.files import replacing
from lapdsl.report import csv
from lapdsl.result import View, note, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.statements.session.control import quoted_path
from lapdsl.wording import counted, listing

_SEPARATORS = {".csv": ",", ".tsv": "\t"}


@statement(
    "save data",
    topic="data",
    usage='save data "path"',
    example='data sim1\nlet size = abs(y)\nsave data "clean.csv"',
    takes=("path",),
    count=(1, 1),
    keeps_last=True,
)
def _save_data(call: Call) -> Outcome:
    """Write the rows that `where` keeps to a .csv or .tsv file, at full precision.

    The file is read back at once, and a note says if `data` would then see anything otherwise, such as the order of
    a factor's levels. A file that the session has read is never replaced.
    """
    table, node = call.table, quoted_path(call)
    path = call.path_to_write(node.value, node.span)
    separator = _SEPARATORS.get(path.suffix.lower())
    if separator is None:
        raise LapError(f"data are saved as {listing(_SEPARATORS, 'or')}, which any spreadsheet opens", node.span)
    selected, notes = select_rows(call.state.where, table), []
    if call.state.where is not None and len(selected) < len(table):
        found = f"`where {call.state.where.span.text}` left out {len(table) - len(selected):,} of {len(table):,} rows"
        notes.append(note("where", f"{found}; to save them all, clear it first with a bare `where`."))
        table = subset(table, selected)
    with replacing(path, is_data=True) as draft:
        with draft.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
            write_table(table, file, separator, csv.cell)
        notes += reading_back(table, draft, path.name)
    line = f'Saved {counted(len(table), "row")} × {counted(len(table.columns), "column")} to "{node.value}".'
    info = {"path": node.value, "format": path.suffix.lower()[1:], "n": len(table), "columns": len(table.columns)}
    return call.state, report("save", info=info, notes=notes, view=View(above=(line,)))
