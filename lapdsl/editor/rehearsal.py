"""Follow what statements do to the data, without fitting a model or writing a file.

A statement that only prepares the data is really run where they are small, so its faults are those of a run. Otherwise
its effect on the columns is sketched, and the sketch errs towards too many columns, which raises no false alarm.
"""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from lapdsl.data import remarks
from lapdsl.data.bundled import CREDITS
from lapdsl.data.reading.log import Settings
from lapdsl.data.selection import column_names, is_range
from lapdsl.editor.known_data import NOTHING, KnownData
from lapdsl.editor.large_files import MOST_CELLS, sketch_if_large
from lapdsl.errors import LapError, Span, located
from lapdsl.runtime.binding import Bound
from lapdsl.runtime.call import Call
from lapdsl.runtime.state import State
from lapdsl.statements.data.load import read_argument
from lapdsl.syntax import tree

# The statements that leave the data as they are. After one that is neither here nor below, any column may exist.
LEAVE_THE_DATA = frozenset({
    "add1", "anova", "answer", "check", "compare", "confint", "describe", "drop1", "estimate", "expect", "explain",
    "fit", "groups", "help", "means", "methods", "models", "noise", "noise from", "plot", "plot heatmap", "plot sites",
    "power", "predict", "print", "quit", "regions", "save", "save data", "scan", "seed", "show", "smooth", "step",
    "summary", "table", "table1",
})  # fmt: skip
_NEED_NO_DATA = ("help", "noise", "seed")  # and are quick, so they are run for their faults
_BY_COLUMN = ("let", "factor", "fill", "where")  # which read only the columns that they name
_BY_TABLE = ("join", "stack", "unstack", "average")

Written = Collection[Path]


class OutOfReach(Exception):
    """The statement needs a model, a file that is not there yet, or more work than a keystroke allows."""


def _out_of_reach(*_: object, **__: object) -> NoReturn:
    raise OutOfReach


class _Rehearsed(Call):
    """A call that can get neither a model nor a file to write."""

    model = current_model = path_to_write = _out_of_reach

    def limit(self, what: str, count: int, span: Span | None = None) -> None:
        """`stack` asks before it repeats the columns that it does not stack."""
        if self.node.name.name == "stack" and count * (len(self.table.columns) - count // len(self.table)) > MOST_CELLS:
            raise OutOfReach


def call_of(bound: Bound, state: State, folder: Path | None, kind: type[Call] = Call) -> Call:
    """A statement as a run would hand it to its declaration."""
    options, start = dict(bound.options), folder or Path()
    return kind(bound.node, options, bound.free, state, start, False, _out_of_reach, _out_of_reach)


def place_of(text: str, folder: Path | None) -> Path | None:
    """The file that a script names; None if the name is relative and the script has no folder, or is no name."""
    try:
        path = Path(text).expanduser()
        return ((folder or Path()) / path).resolve() if folder or path.is_absolute() else None
    except (OSError, RuntimeError, ValueError):
        return None


def file_read(bound: Bound, folder: Path | None, written: Written) -> Path | None:
    """The file that `data`, `join` or `source` reads; None for inline text, a bundled set or a file that is missing."""
    node = tree.ungrouped(bound.node.arguments[0])
    if not isinstance(node, tree.String) or node.triple:
        return None
    path = place_of(node.value, folder)
    if path is None and node.value in CREDITS:
        return None
    # What is on the disk is not what the script will have written there, and a pipe can be read only once.
    if path is None or path in written or _is_stream(path):
        raise OutOfReach
    return path if _is_file(path) else None


def _is_file(path: Path) -> bool:
    with suppress(OSError):
        return path.is_file()
    return False


def _is_stream(path: Path) -> bool:
    with suppress(OSError):
        return path.exists() and not (path.is_file() or path.is_dir())
    return False


class Rehearsal:
    """Remembers each step's outcome from one check to the next, so that a keystroke repeats only what it changed."""

    def __init__(self) -> None:
        self._now: dict[object, KnownData] = {}
        self._before: dict[object, KnownData] = {}

    def begin(self) -> None:
        """Start another check. What the last one did not use is forgotten."""
        self._before, self._now = self._now, {}

    def after(self, bound: Bound, data: KnownData, folder: Path | None, written: Written) -> KnownData:
        """The data after a statement. Raises the fault that a run would meet, if that can be told."""
        name = bound.declaration.name
        if name in _NEED_NO_DATA:
            self._remembered(bound.node.span.text, lambda: _run(bound, NOTHING, folder))
        if name == "data" and bound.node.arguments:
            return self.loaded(bound, folder, written)
        stamp = None
        if name == "join":
            other = self.loaded(bound, folder, written)
            if not (other.is_exact and data.is_exact):
                return _joined(data, other)
            stamp = other
        if _can_run(bound, data):
            with suppress(OutOfReach):
                return self._remembered((bound.node.span.text, data, stamp), lambda: _run(bound, data, folder))
        return sketched(bound, data)

    def after_fault(self, bound: Bound, data: KnownData, folder: Path | None, written: Written) -> KnownData:
        """The data as they would be once the statement is mended, so that one fault does not bring on others."""
        if bound.declaration.name == "join":
            with suppress(LapError):
                return _joined(data, self.loaded(bound, folder, written))
        return sketched(bound, data)

    def loaded(self, bound: Bound, folder: Path | None, written: Written) -> KnownData:
        """The table that `data` or `join` names."""
        try:
            path = file_read(bound, folder, written)
        except OutOfReach:
            return NOTHING
        settings = Settings(**{name: bound.options[name] for name in Settings._fields})

        def read() -> KnownData:
            with located(bound.node.arguments[0].span):
                large = path and sketch_if_large(path, settings)
            return large or KnownData.exactly(read_argument(call_of(bound, State(), folder))[0].table)

        facts = path and path.stat()
        stamp = facts and (facts.st_mtime_ns, facts.st_size, facts.st_ino)
        return self._remembered((bound.node.arguments[0].span.text, settings, path, stamp), read)

    def _remembered(self, key: object, work: Callable[[], KnownData]) -> KnownData:
        if key not in self._now:
            self._now[key] = self._before.get(key) or work()
        return self._now[key]


def _can_run(bound: Bound, data: KnownData) -> bool:
    name = bound.declaration.name
    if data.is_exact:
        return name in (*_BY_COLUMN, *_BY_TABLE)
    parts = list(bound.node.walk())
    named = {part.name for part in parts if isinstance(part, tree.Name)}
    named |= {part.value for part in parts if isinstance(part, tree.String)}
    return name in _BY_COLUMN and data.has_values and not named & data.unread and not any(map(is_range, parts))


def _run(bound: Bound, data: KnownData, folder: Path | None) -> KnownData:
    with remarks.gathered():
        state, _ = bound.declaration.run(call_of(bound, State(data.table, data.where), folder, _Rehearsed))
    assert state.table is not None
    return replace(data, table=state.table, where=state.where if data.is_exact else None)


def sketched(bound: Bound, data: KnownData) -> KnownData:
    """The columns after a statement that is not run."""
    name, options, arguments = bound.declaration.name, bound.options, bound.node.arguments
    match name:
        case "data":
            return NOTHING if arguments else data
        case "let":
            return data.with_unread(bound.free)
        case "where":
            return data.with_possible(())
        case "factor" | "fill":
            listed = _listed(arguments, data)
            return data.with_possible(listed) if listed else data.with_rows_changed()
        case "stack":
            kept = data.with_rows_changed().without(_listed(arguments, data))
            return kept.with_unread([options["names"], options["values"]])
        case "average":
            count, kept = options["count"], data.with_rows_changed()
            several = [f"{count}.{column}" for column in (*data.table.columns, *data.unread)]
            return kept.with_unread([count]).with_possible(several) if count else kept
        case "mixture":
            return data.with_unread([options["column"]]) if options["column"] else data
        case "score":
            return data.with_unread([options["name"]])
        case "simulate":
            return KnownData.named(["y", "group"], "simulated data") if options["n"] else data.with_rows_changed()
    return data if name in LEAVE_THE_DATA else data.opened()


def _listed(nodes: tuple[tree.Node, ...], data: KnownData) -> list[str]:
    """The columns of a list; none if it has a fault."""
    with suppress(LapError):
        return column_names(nodes, data.table)
    return []


def _joined(data: KnownData, other: KnownData) -> KnownData:
    """A column that both tables have is added as `name.y` if they differ in it."""
    new = [name for name in other.table.columns if name not in data.table.columns]
    shared = [name for name in (*other.table.columns, *other.unread) if data.may_have(name)]
    renamed = [f"{name}.y{count}" for name in shared for count in ("", ".1", ".2", ".3")]
    joined = data.with_unread(new).with_possible([*renamed, *other.unread.difference(other.table.columns)])
    return joined.opened() if other.is_open else joined
