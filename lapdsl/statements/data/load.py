"""The `data` statement, and the loading of data before a script starts."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lapdsl.data.bundled import CREDITS, bundled_path
from lapdsl.data.days import iso_text
from lapdsl.data.reading.log import Loaded, Settings
from lapdsl.data.reading.reader import read_file, read_text
from lapdsl.data.reading.words import looks_numeric
from lapdsl.data.table import Column, Dates, Numeric, Table
from lapdsl.errors import LapError, Source, Span, located
from lapdsl.explanation import tables
from lapdsl.result import Heading, Result, View, note, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import DECLARED, Outcome, statement
from lapdsl.runtime.options import Option
from lapdsl.runtime.state import Preloaded, State, Step
from lapdsl.syntax import tree
from lapdsl.syntax.values import text_of
from lapdsl.wording import counted, listing, suggest

READING = (
    Option("sep", "text", 'what separates cells: one character, "tab", or "space" for any run of spaces'),
    Option("decimal", "text", 'the decimal mark, "." or ","'),
    Option("skip", "count", "the number of lines above the header", low=0, high=1_000_000),
    Option("sheet", "text", "the name of an Excel sheet or a Prism table, or its number from 1"),
    Option("na", "texts", "further cells that mean a missing value"),
    Option("encoding", "text", 'the text encoding, such as "utf-8", "cp1250" or "shift_jis"'),
    Option("labels", "flag", "false keeps the codes of an SPSS, Stata or SAS file, instead of their value labels"),
)

_HEADINGS = (
    Heading("column", "Column", "text"),
    Heading("type", "Type", "text"),
    Heading("missing", "Missing", "count"),
    Heading("values", "Values", "text"),
)


@statement(
    "data",
    topic="data",
    usage='data ["path" | NAME | """CSV text"""]',
    example="data penguins\ndata",
    takes=("dataset", "path"),
    count=(0, 1),
    options=READING,
    explain=tables.data,
)
def data(call: Call) -> Outcome:
    """Load a file, a bundled set or inline text; alone, describe the current data.

    A file is CSV, TSV, Excel, Parquet, SPSS, Stata, SAS, Prism's .pzfx or a GEO series matrix, and its path starts from
    the script's folder. Gzip, the separator, decimal mark, encoding and header line are detected, and the options
    override that. The bundled sets are sim1, sim2, h19, engel, stackloss and penguins. New data clears `where` and
    keeps the law and the models.
    """
    if not call.arguments:
        if call.node.options:
            raise LapError(
                'options say how to read a file; name it first: data "file.csv" …', call.node.options[0].span
            )
        return call.state, _description(call.table, call.state.where)
    loaded, credit = read_argument(call)
    return replace(call.state, table=loaded.table, where=None), _announcement(loaded, credit)


def preload(state: State, data: Any) -> tuple[State, Result | None]:
    """Load a path, a bundled name, a dict of columns or a frame, and enter it in the history as a `data` statement.

    There is a result only if there are notes to show.
    """
    given = os.fsdecode(data) if isinstance(data, str | os.PathLike) else None
    inputs, typed = state.inputs, "data"
    if given is None:
        from lapdsl.data.reading.formats.frames import read_frame

        loaded = read_frame(data)
    elif isinstance(data, str) and (name := data.removesuffix(".csv")) in CREDITS and not os.path.isfile(data):
        loaded, given, typed = read_file(bundled_path(name), name=name), name, f"data {name}"
        if name != data:
            message = f'There is no file "{data}" here, so this is the bundled set `{name}`.'
            loaded.notes.append(note("bundled", message))
    else:
        path = _existing(given)
        loaded, inputs, typed = read_file(path), inputs | {path.resolve()}, f'data "{given}"'
    span = Span(Source("<data>", typed), 0, len(typed))
    node = Preloaded(span, None, tree.Name(span, "data"), None, (), (), loaded.table, given)
    history = (*state.history, Step(node, DECLARED["data"], Path.cwd()))
    noted = _announcement(loaded) if loaded.notes else None
    known = replace(state.known, frame=None)
    return replace(state, table=loaded.table, where=None, inputs=inputs, history=history, known=known), noted


def read_argument(call: Call) -> tuple[Loaded, str | None]:
    """Read the file, bundled set or inline text that a statement names. A bundled set comes with its credit."""
    node = tree.ungrouped(call.arguments[0])
    with located(node.span):
        return _load(call, node, Settings(**{option.name: call.options[option.name] for option in READING}))


def _load(call: Call, node: tree.Node, settings: Settings) -> tuple[Loaded, str | None]:
    text, verb = text_of(node), call.node.name.name
    if isinstance(node, tree.String) and node.triple:
        loaded = read_text(node.value, settings, node.span.source.name, node.span.line)
        call.limit("rows", len(loaded.table))
        return loaded, None
    if text is None:
        raise LapError(f'a path goes in quotes: {verb} "{node.span.text}"')
    # A quoted name is a file before it is a set; safe mode does not even look.
    if text in CREDITS and (isinstance(node, tree.Name) or call.safe or not os.path.isfile(call.folder / text)):
        return read_file(bundled_path(text), settings, text), CREDITS[text]
    if not isinstance(node, tree.String):
        if "." in text:
            raise LapError(f'a path goes in quotes: {verb} "{text}"')
        hint = suggest(text, CREDITS) or f'; they are {listing(CREDITS)}. A path goes in quotes: {verb} "{text}.csv"'
        raise LapError(f"no bundled set `{text}`{hint}")
    if not call.safe and Path(text).stem in CREDITS and not os.path.exists(call.folder / os.path.expanduser(text)):
        raise LapError(f'no file "{text}"; for the bundled set, write `{verb} {Path(text).stem}`')
    return read_file(call.path_to_read(text, node.span), settings), None


def _existing(text: str) -> Path:
    path = Path(os.path.expanduser(text))
    if os.path.isdir(path):
        raise LapError(f'"{text}" is a folder, not a file')
    if os.path.exists(path):
        return path
    if path.stem in CREDITS:
        raise LapError(f'no file "{text}"; did you mean the bundled set `{path.stem}`?')
    try:
        beside = os.listdir(path.parent)
    except (OSError, ValueError):
        beside = []
    hint = suggest(path.name, [*beside, *CREDITS]) or f"; the bundled sets are {listing(CREDITS)}"
    raise LapError(f'no file "{text}"{hint}')


def _announcement(loaded: Loaded, credit: str | None = None) -> Result:
    table = loaded.table
    line = _size(table) + (f" ({'; '.join(loaded.how)})" if loaded.how and not credit else "")
    view = View(above=(line, credit) if credit else (line,), headings=())
    return report("data", _rows(table), _facts(table) | {"read": loaded.how, "credit": credit}, loaded.notes, view)


def _description(table: Table, where: tree.Node | None) -> Result:
    condition = where.span.text if where else None
    below = (f"Fits use the rows where {condition}",) if condition else ()
    view = View(above=(_size(table),), headings=_HEADINGS, below=below)
    return report("data", _rows(table), _facts(table) | {"where": condition}, view=view)


def _size(table: Table) -> str:
    rows, columns = len(table), len(table.columns)
    return f"{table.name}: {counted(rows, 'row')} × {counted(columns, 'column')}"


def _facts(table: Table) -> dict[str, Any]:
    return {"name": table.name, "n": len(table), "columns": len(table.columns)}


def _rows(table: Table) -> list[dict[str, Any]]:
    return [{"column": name, **column_facts(column)} for name, column in table.columns.items()]


def column_facts(column: Column, most: int = 8) -> dict[str, Any]:
    """A column's type, gaps and range or first levels, as bare `data` lists them."""
    missing = np.count_nonzero(column.missing)
    if isinstance(column, Numeric):
        kind, levels, low, high, values = "date" if isinstance(column, Dates) else "number", None, None, None, ""
        if missing < len(column):
            low, high = float(np.fmin.reduce(column.values)), float(np.fmax.reduce(column.values))
            values = f"{iso_text(low)} to {iso_text(high)}" if kind == "date" else f"{low:.7g} to {high:.7g}"
    else:
        kind = "logical" if column.logical else "factor"
        if column.fault and any(map(looks_numeric, column.levels)):
            kind = "mixed"
        low, high, levels = None, None, len(column.levels)
        values = ", ".join(level if len(level) <= 30 else f"{level[:29]}…" for level in column.levels[:most])
        values += f", … ({levels:,} levels)" if levels > most else ""
    return {"type": kind, "missing": int(missing), "levels": levels, "min": low, "max": high, "values": values}
