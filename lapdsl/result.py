"""The one kind of result: a table, some facts and some notes."""

import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypedDict, TypeVar

Subject = TypeVar("Subject")


class Note(TypedDict):
    code: str
    message: str


def note(code: str, message: str) -> Note:
    """A note for a result. `code` is its kind, which `help` and `explain` describe."""
    return {"code": code, "message": message}


def distinct(notes: Iterable[Note]) -> list[Note]:
    """The notes in their order, without repeats of a message."""
    return list({entry["message"]: entry for entry in notes}.values())


class Heading(NamedTuple):
    """How people are shown one key of the rows. Style `p` is a P value, and `stars` one that also gets stars."""

    key: str
    label: str
    style: Literal["text", "count", "number", "p", "stars"] = "number"


class Phrase(NamedTuple):
    """A cell for people that holds several numbers, such as "43.9 (5.5)". Each word of the text shows one of them."""

    text: str
    numbers: tuple[float | None, ...]


class Fold(NamedTuple):
    """Rows that a screen leaves off so that they do not bury the others, and the line that says so. Files get all."""

    rows: Collection[int]
    line: str


@dataclass(frozen=True)
class View:
    """What a renderer for people needs beyond the numbers.

    It shows the title, the lines `above`, the table, the lines `below` and the notes. `headings` picks and orders
    the table's columns: None shows every key under its own name, and () shows no table. `figure` is a plot.
    `subject` is what the result is about, such as a model, for `plot`, `explain` and marking; see `subject_of`.
    `totals` are rows for people alone, such as an analysis of variance's residuals, and follow the result's own.
    `cells` adds to each row what only people are shown. `layout` is shown in place of the result's rows, where people
    want them arranged otherwise than programs do, such as with a column for each group.
    """

    title: str = ""
    above: tuple[str, ...] = ()
    headings: tuple[Heading, ...] | None = None
    below: tuple[str, ...] = ()
    figure: Any = None
    subject: object = None
    folds: tuple[Fold, ...] = ()
    cells: tuple[Mapping[str, Any], ...] = ()
    totals: tuple[Mapping[str, Any], ...] = ()
    layout: tuple[Mapping[str, Any], ...] = ()


@dataclass(frozen=True, repr=False)
class Result:
    """What one statement reports, shaped as `--format json` prints it."""

    kind: str
    rows: list[dict[str, Any]]
    info: dict[str, Any]
    notes: list[Note]
    line: int | None = None
    _view: View = field(default=View(), compare=False)

    def to_pandas(self) -> Any:
        """The rows as a pandas DataFrame."""
        from lapdsl.extras import require

        return require("pandas", "pandas", "`to_pandas`").DataFrame(self.rows)

    def __repr__(self) -> str:
        from lapdsl.report.text import render

        return render(self)

    def _repr_html_(self) -> str:
        from lapdsl.report.html import render

        return render(self)


def subject_of(result: Result | None, kind: type[Subject]) -> Subject | None:
    """What a result is about, if it is about something of this type."""
    subject = result and result._view.subject
    return subject if isinstance(subject, kind) else None


def report(
    kind: str,
    rows: Iterable[Mapping[str, Any]] = (),
    info: Mapping[str, Any] | None = None,
    notes: Iterable[Note] = (),
    view: View | None = None,
) -> Result:
    """A result whose values are plain Python, with None for what is missing or infinite, and no note twice."""
    return Result(kind, [_plain(row) for row in rows], _plain(info or {}), distinct(notes), None, view or View())


def _plain(value: Any) -> Any:
    if type(value) is float:  # first the kinds that fill a long table
        return value if math.isfinite(value) else None
    if value is None or type(value) in (str, int):
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
