"""Fill in a platform's own gradebook file: Moodle's grading worksheet, Canvas's export, or any list of names."""

from __future__ import annotations

import codecs
import csv
import html
import io
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.spreadsheets import would_run
from lapdsl.syntax.decoding import read_script
from lapdsl.teaching.stamp import name_key
from lapdsl.teaching.submissions import Submission
from lapdsl.wording import listing, suggest

Row = dict[str, Any]

_PARTICIPANT = re.compile(r"[^\W\d][^\d@]*?([0-9]+)")  # "Participant 4711", in any language
_ASSIGNMENT = re.compile(r"(.*) \([0-9]+\)", re.DOTALL)  # Canvas's heading, with the assignment's ID
_NUMBER = re.compile(r"[0-9]+([.,][0-9]+)?")
_MAXIMUM = re.compile(r"[0-9]+[.,][0-9]+")
_FEEDBACK = re.compile(r"feedback|[ck]omm?ent", re.IGNORECASE)
_LATE = re.compile(r"\blate\b|zu spät|en retard", re.IGNORECASE)
_STATUS = ("status", "statut", "estado", "stato")
_FIRST_NAMES = ("firstname", "givenname", "first", "vorname")
_LAST_NAMES = ("lastname", "surname", "familyname", "last", "nachname")
_TEAMS = ("group", "team", "gruppe", "groupe", "grupo", "gruppo")
_IDENTIFYING = re.compile(r"name|student|mail|login|user|id$|idnumber")
EVERYONE = 10_000  # names in a note, which leaves out none


class Match(NamedTuple):
    """The gradebook's rows that an answer belongs to: all of them if it is a team's, and otherwise one of them."""

    rows: Sequence[int] = ()
    team: bool = False


class Gradebook:
    """The file's cells, with the rows that are students and the column that is to hold their marks.

    `column` is that column's heading; `titles` are the exercise's names, by which it may be found without one.
    """

    def __init__(self, path: Path, column: str | None, titles: list[str]) -> None:
        self.path = path
        self.header, self.rows, self.separator = _read(path)
        self.platform: str | None = None
        self.students = list(range(len(self.rows)))
        self.ids: dict[str, list[int]] = defaultdict(list)
        self.maximum: str | None = None  # as the file writes it
        self.feedback: int | None = None
        headings = [name_key(heading) for heading in self.header]
        first, last = (_index(headings, names) for names in (_FIRST_NAMES, _LAST_NAMES))
        if "id" in headings and "section" in headings and headings[0] in ("student", "lastname"):
            self._as_canvas(headings.index("id"), column, titles)
        elif all(_PARTICIPANT.fullmatch(row[0]) for row in self.rows) and _is_worksheet(headings, self.rows):
            self._as_moodle(column)
        else:
            self.column = self._headed(column or "points", add=True)
        naming = [index for index, heading in enumerate(headings) if _IDENTIFYING.search(heading)] or [0]
        naming = [1, *naming] if self.platform == "moodle" else naming
        if first is not None and last is not None:
            self.names = [f"{row[first]} {row[last]}" for row in self.rows]
        else:
            full = next((index for index in naming if re.search("name|student$", headings[index])), naming[0])
            if self.platform == "moodle":  # under anonymous marking the status comes next, and there is no name
                full = 0 if headings[1] in _STATUS else 1
            self.names = [row[full] for row in self.rows]
        self._by_key: dict[str, set[int]] = defaultdict(set)
        for index in self.students:
            cells = [self.rows[index][at] for at in naming if at not in (first, last, self.column)]
            for key in {key for text in (self.names[index], *cells) for key in _keys(text)}:
                self._by_key[key].add(index)
        self._teams: dict[str, list[int]] = defaultdict(list)
        if (team := _index(headings, _TEAMS)) is not None:
            for index in self.students:
                self._teams[name_key(self.rows[index][team])].append(index)

    def _as_canvas(self, id_column: int, column: str | None, titles: list[str]) -> None:
        self.platform = "canvas"
        self.students = [index for index, row in enumerate(self.rows) if row[id_column].strip()]
        for index in self.students:
            self.ids[self.rows[index][id_column].strip()].append(index)
        assignments = {at: found[1] for at, text in enumerate(self.header) if (found := _ASSIGNMENT.fullmatch(text))}
        wanted = {name_key(name) for name in ([column] if column else titles)}
        chosen = [at for at, name in assignments.items() if {name_key(name), name_key(self.header[at])} & wanted]
        if not column and len(assignments) == 1:
            chosen = list(assignments)
        if len(chosen) != 1 and assignments and column not in self.header:
            names = listing((self.header[at] for at in chosen or assignments), most=40)
            raise LapError(f'say which column of "{self.path}" is to be filled, with --column; it has {names}')
        self.column = chosen[0] if len(chosen) == 1 else self._headed(column or titles[0], add=True)
        above = [row[self.column].strip() for row in self.rows[: min(self.students, default=0)]]
        self.maximum = next((text for text in above if _NUMBER.fullmatch(text)), None)

    def _as_moodle(self, column: str | None) -> None:
        """In every language the grade stands before the maximum, which is the same number in all rows."""
        self.platform = "moodle"
        for index, row in enumerate(self.rows):
            self.ids[re.sub(r"\D", "", row[0])].append(index)
        most = _maximum_column(self.header, self.rows)
        if most is None:
            cure = "give the assignment a grade in points, and download the worksheet again"
            raise LapError(f'"{self.path}" has no maximum grade, so marks cannot be put on its scale; {cure}')
        self.column = self._headed(column, add=False) if column else most - 1
        self.maximum = self.rows[0][most]
        self.feedback = next((at for at in range(most, len(self.header)) if _FEEDBACK.search(self.header[at])), None)

    def _headed(self, heading: str, add: bool) -> int:
        if heading not in self.header and not add:
            hint = suggest(heading, self.header) or f"; it has {listing(self.header, most=40)}"
            raise LapError(f'"{self.path}" has no column `{heading}`{hint}')
        if heading not in self.header:
            for row, text in ((self.header, heading), *((row, "") for row in self.rows)):
                row.append(text)
        return self.header.index(heading)

    def match(self, answer: Submission, signed: str = "") -> Match:
        """Platforms name a team's work after the team, and its members are those whose row names it too."""
        key = name_key(answer.student)
        if answer.platform and key and key in self._teams and key not in self._by_key:
            return Match(self._teams[key], team=True)
        return Match(self._rows_of(answer.platform, answer.id, [answer.student, signed]))

    def _rows_of(self, platform: str | None, platform_id: str | None, names: list[str]) -> list[int]:
        """The rows that an answer may belong to: by the platform's own ID, or else by whole names and logins."""
        if platform and platform == self.platform:
            found = self.ids.get(platform_id or "", [])
            # Moodle puts a team's number where a student's would stand, so there the name must agree too.
            return [at for at in found if platform == "canvas" or _may_be_one(names[0], self.names[at])]
        if platform:  # which knows better than the file who handed it in
            names = names[:1]
        return sorted({index for name in names for index in self._by_key.get(name_key(name), ())})

    def spoken_name(self, index: int) -> str:
        """With the given name first."""
        family, comma, given = self.names[index].partition(",")
        return f"{given.strip()} {family}" if comma else family

    def is_late(self, index: int) -> bool | None:
        """Moodle says so in the worksheet, and not in the zip."""
        status = _index([name_key(heading) for heading in self.header], _STATUS)
        return bool(_LATE.search(self.rows[index][status])) if self.platform == "moodle" and status else None

    def fill(self, marks: list[tuple[Row, Match]]) -> list[Note]:
        """Enter each mark whose student is beyond doubt, and name everyone else."""
        own: dict[int, list[Row]] = defaultdict(list)
        named: dict[str, list[str]] = defaultdict(list)
        in_doubt: set[int] = set()
        for row, (found, team) in marks:
            if team or len(found) == 1:
                for index in found:
                    own[index].append(row)
            elif found:
                in_doubt.update(found)
                named["ambiguous"].append(f"{row['student']} ({' or '.join(self.names[index] for index in found)})")
            else:
                named["unmatched"].append(row["student"])
        for index in self.students:
            if outcome := "doubted" if index in in_doubt else self._enter(index, own[index]):
                named[outcome].append(self.names[index])
        return [
            note(code, f"{words}: {listing(named[kind], most=EVERYONE)}.")
            for kind, (code, words) in _OUTCOMES.items()
            if named[kind]
        ]

    def _enter(self, index: int, answers: list[Row]) -> str | None:
        """Returns what the teacher should know of this student, as a key of `_OUTCOMES`."""
        cells = self.rows[index]
        if not answers:
            return "absent"
        if any(row["points"] is None or (row["same_data"] is False and not row["passed"]) for row in answers):
            return "held"
        if len({row["points"] for row in answers}) > 1:
            return "several"
        before, row = cells[self.column].strip(), answers[0]
        if before in ("EX", "N/A"):
            return "excused"
        most = float(self.maximum.replace(",", ".")) if self.maximum else 0.0
        grade = round(row["points"] / row["out_of"] * most if most else row["points"], 2)
        text = f"{grade:.2f}" if most else f"{grade:g}"
        comma = "," in self.maximum if self.maximum else self.separator == ";"
        cells[self.column] = text.replace(".", ",") if comma else text
        if self.feedback is not None:  # which Moodle shows as HTML
            cells[self.feedback] = html.escape(row["feedback"] or "Right.", quote=False).replace(" | ", "<br>")
        return "changed" if _NUMBER.fullmatch(before) and float(before.replace(",", ".")) != grade else None

    def text(self) -> str:
        output = io.StringIO()
        writer = csv.writer(output, delimiter=self.separator, lineterminator="\n")
        writer.writerows([_as_text(text) for text in row] for row in (self.header, *self.rows))
        return output.getvalue().removesuffix("\n")

    @property
    def encoding(self) -> str:
        """With a byte order mark if the platform wrote one; and for a plain list, which Excel will open."""
        with self.path.open("rb") as file:
            marked = file.read(3) == codecs.BOM_UTF8
        return "utf-8-sig" if marked or self.platform is None else "utf-8"


_OUTCOMES = {
    "unmatched": ("unmatched", "These answers match nobody in the gradebook, so their marks are not in it"),
    "ambiguous": ("ambiguous", "These answers match more than one student, so their marks are not entered"),
    "doubted": ("ambiguous", "Left as they were, since one of those answers may be theirs"),
    "several": ("ambiguous", "Left as they were, since they handed in several answers whose marks differ"),
    "held": ("unmarked", "Left as they were, since their answers could not be marked or were for other data"),
    "absent": ("absent", "Left as they were, since no answer is theirs"),
    "excused": ("absent", "Left as they were, since they are excused or were not set this work"),
    "changed": ("changed", "These had another grade already, which is replaced"),
}


def _read(path: Path) -> tuple[list[str], list[list[str]], str]:
    if not path.is_file() or path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        fault = "is not CSV" if path.is_file() else "is not there"
        raise LapError(f'the gradebook "{path}" {fault}; download it from the platform as a CSV file')
    text = read_script(path)
    separator = max(",;\t", key=re.sub(r'"[^"]*"', "", text).lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, strict=True)
    try:
        table = [(reader.line_num, row) for row in reader if any(row)]
    except csv.Error as error:
        raise LapError(f'line {reader.line_num} of "{path}" cannot be read as CSV: {error}') from None
    if len(table) < 2:
        raise LapError(f'"{path}" lists no students; it needs a line of headings, and a line for each')
    (_, header), *rest = table
    for line, row in rest:
        if any(row[len(header) :]):
            raise LapError(f'line {line} of "{path}" has more cells than there are headings; quote names with commas')
    return header, [(row + [""] * len(header))[: len(header)] for _, row in rest], separator


def _index(headings: list[str], names: tuple[str, ...]) -> int | None:
    return next((index for index, heading in enumerate(headings) if heading in names), None)


def _maximum_column(header: list[str], rows: list[list[str]]) -> int | None:
    if (headed := _index([name_key(heading) for heading in header], ("maximumgrade",))) is not None:
        return headed if _NUMBER.fullmatch(rows[0][headed]) else None
    for at in reversed(range(2, len(header))):
        if _MAXIMUM.fullmatch(rows[0][at]) and all(row[at] == rows[0][at] for row in rows):
            return at
    return None


def _is_worksheet(headings: list[str], rows: list[list[str]]) -> bool:
    """A list whose first column holds logins such as `s1234` is not."""
    spelt_out = all(re.match(r"\D{5}", row[0]) for row in rows)
    return spelt_out and (headings[0] == "identifier" or _maximum_column(headings, rows) is not None)


def _keys(text: str) -> Iterator[str]:
    """The ways in which a file may be named after a cell: a name from either end, or an address up to its @."""
    words = text.partition("@")[0].replace(",", " ").split()
    yield from filter(None, (name_key("".join(words[cut:] + words[:cut])) for cut in range(len(words))))
    if "@" in text:
        yield name_key(text)


def _may_be_one(first: str, second: str) -> bool:
    """Whether two names share a word, or differ only in the signs that a file's name cannot hold."""
    words = [set(re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", name).casefold())) for name in (first, second)]
    return bool(words[0] & words[1]) or name_key(first) == name_key(second)


def _as_text(text: str) -> str:
    """A cell that a spreadsheet would run gets an apostrophe. Moodle's `-` for a missing date must stay as it is."""
    return f"'{text}" if would_run(text.strip()) and not re.fullmatch(r"-([0-9]+,[0-9]+)?", text) else text
