"""What the user says about a file, and what the reader says back."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from lapdsl.data.table import Table
from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.wording import listing, plural, shown, some, suggest

_MOST_ALIKE = 6  # notes of one code; the rest are only counted
_LINES_SHOWN = 5


class Settings(NamedTuple):
    """The options of `data`. What is None is detected."""

    sep: str | None = None
    decimal: str | None = None
    skip: int | None = None
    sheet: str | None = None
    na: tuple[str, ...] | None = None
    encoding: str | None = None
    labels: bool | None = None

    def refuse(self, options: Sequence[str], kind: str) -> None:
        """Raise if one of `options` is given, since this `kind` of input has no use for it."""
        for option in options:
            if getattr(self, option) is not None:
                raise LapError(f"`{option}` means nothing for {kind}; leave it out")

    def check_decimal(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise LapError('`decimal` is "." or ","')


DETECT = Settings()


class Loaded(NamedTuple):
    table: Table
    how: list[str]
    notes: list[Note]


class Log:
    """Gathers phrases on how a table was read, and notes on whatever could change an answer.

    `name` is what messages call the file, and `unit` what they call its lines.
    """

    def __init__(self, name: str, unit: str = "line") -> None:
        self.name = name
        self.unit = unit
        self.how: list[str] = []
        self._notes: list[Note] = []
        self._counts: Counter[str] = Counter()
        self._shared: dict[str, tuple[int, list[str], Callable[[list[str]], str]]] = {}

    def say(self, phrase: str) -> None:
        if phrase not in self.how:
            self.how.append(phrase)

    def note(self, code: str, message: str) -> None:
        self._counts[code] += 1
        if self._counts[code] <= _MOST_ALIKE:
            self._notes.append(note(code, message))

    def note_once(self, code: str, kind: str, column: str, message: Callable[[list[str]], str]) -> None:
        """One note for all the columns of a kind. The first column's `message` words it, from all their names."""
        if kind not in self._shared:
            self._shared[kind] = len(self._notes), [], message
            self._notes.append(note(code, ""))
        self._shared[kind][1].append(column)

    @property
    def notes(self) -> list[Note]:
        for place, columns, message in self._shared.values():
            self._notes[place] = note(self._notes[place]["code"], message(columns))
        more = [(code, count - _MOST_ALIKE) for code, count in self._counts.items() if count > _MOST_ALIKE]
        return self._notes + [note(code, f"{self.name} has {n:,} more of the kind `{code}`") for code, n in more]

    def at(self, *lines: int) -> str:
        """A place, as in "lines 3, 4 and 9 of a.csv"."""
        numbers = some([str(line) for line in lines[:_LINES_SHOWN]], len(lines))
        return f"{plural(len(lines), self.unit)} {numbers} of {self.name}"

    def loaded(self, table: Table) -> Loaded:
        return Loaded(table, self.how, self.notes)


def chosen_sheet(names: Sequence[str], used: Sequence[int], wanted: str | None, log: Log) -> int:
    """The place of the sheet with the `wanted` name or number; or else the first of those that are `used`."""
    if wanted is None:
        if not used:
            raise LapError(f"{log.name} is empty")
        place, others = used[0], [names[other] for other in used[1:]]
        if others:
            log.note(
                "skipped", f"read the sheet `{names[place]}` of {log.name}; `sheet=` chooses {listing(others, 'or')}"
            )
    elif wanted in names:
        place = names.index(wanted)
    elif wanted in map(str, range(1, len(names) + 1)):
        place = int(wanted) - 1
    else:
        raise LapError(f"no sheet `{wanted}` in {log.name}{suggest(wanted, names) or f'; it has {listing(names)}'}")
    log.say(f"sheet `{names[place]}`")
    return place


def shown_row(cells: Sequence[str]) -> str:
    """The start of a row, as a message quotes it."""
    return shown(", ".join(cell.strip() for cell in cells[:30] if cell.strip()), 60)
