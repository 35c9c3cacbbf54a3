"""The `join` statement."""

from dataclasses import replace

from lapdsl.data.selection import column_names
from lapdsl.data.table import Table
from lapdsl.data.tidying.joining import join
from lapdsl.errors import LapError
from lapdsl.explanation import tables
from lapdsl.result import View, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import Option
from lapdsl.statements.data.columns import effect_on_where
from lapdsl.statements.data.load import READING, read_argument
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import counted, listing


@statement(
    "join",
    topic="data",
    usage='join "path" by=[COLUMN, ...]',
    example='data sim1\njoin """treatment,dose\nH,10\nL,1""" by=treatment',
    takes=("path",),
    count=(1, 1),
    options=(
        Option("by", "columns", "the columns that say which row of the file belongs to a row of the data"),
        Option("their", "columns", "the file's names for those columns, if they differ"),
        *READING,
    ),
    explain=tables.join,
)
def _join(call: Call) -> Outcome:
    """Add a file's columns to each row, matched by a key such as the subject.

    Every row stays, once, and notes say what found no match on either side. Keys match as they were typed, and a key
    that the file holds twice is an error. The file, or inline text, is read as `data` reads it.
    """
    table = call.table
    loaded, _ = read_argument(call)
    if loaded.table.path is None:
        loaded = loaded._replace(table=replace(loaded.table, name="the inline table"))
    by, their = _keys(call, table, loaded.table)
    joined = join(table, loaded.table, by, their)
    how = f" ({'; '.join(loaded.how)})" if loaded.how else ""
    added = f"added {listing(joined.added)}" if joined.added else "no column was new"
    line = f"{loaded.table.name}{how} matched {joined.matched:,} of {counted(len(table), 'row')}; {added}."
    info = {
        "name": loaded.table.name,
        "by": by,
        "their": their,
        "added": joined.added,
        "n": len(table),
        "matched": joined.matched,
        "unmatched": len(table) - joined.matched,
        "unused": joined.unused,
    }
    notes = [*loaded.notes, *joined.notes, *effect_on_where(call, joined.table)]
    return replace(call.state, table=joined.table), report("join", (), info, notes, View(above=(line,), headings=()))


def _keys(call: Call, table: Table, other: Table) -> tuple[list[str], list[str]]:
    if call.options["by"] is None:
        shared = [name for name in table.columns if name in other.columns]
        if not shared:
            ours, theirs = (quote_name(next(iter(each.columns))) for each in (table, other))
            raise LapError(f"`join` needs the key's name in each table, as in `by={ours} their={theirs}`")
        raise LapError(f"`join` needs its key, as in `by={quote_name(shared[0])}`; both tables have {listing(shared)}")
    by = column_names(call.options["by"], table)
    if call.options["their"] is None:
        if absent := [name for name in by if name not in other.columns]:
            message = f"{other.name} has no column `{absent[0]}`; name its key with `their=`, from"
            raise LapError(f"{message} {listing(other.columns)}", call.span("by"))
        return by, by
    their = column_names(call.options["their"], other)
    if len(their) != len(by):
        raise LapError(f"`their` needs one column for each in `by`, {len(by)} in all", call.span("their"))
    return by, their
