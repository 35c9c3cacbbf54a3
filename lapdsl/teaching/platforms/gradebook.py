"""Fill in a platform's own gradebook file: Moodle's grading worksheet, Canvas's export, or any list of names."""

from __future__ import annotations

import html
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.teaching.exercises.stamp import name_key
from lapdsl.teaching.platforms.roster import Roster
from lapdsl.teaching.platforms.submissions import Submission
from lapdsl.wording import listing, suggest

Row = dict[str, Any]

_PARTICIPANT = re.compile(r"[^\W\d][^\d@]*?([0-9]+)")  # "Participant 4711", in any language
_ASSIGNMENT = re.compile(r"(.*) \([0-9]+\)", re.DOTALL)  # Canvas's heading, with the assignment's ID
_NUMBER = re.compile(r"[0-9]+([.,][0-9]+)?")
_FEEDBACK = re.compile(r"feedback|[ck]omm?ent", re.IGNORECASE)
_STATUS = ("status", "statut", "estado", "estatus", "stato", "stav", "stan", "статус")
# What Moodle writes in that column, in the three languages in which we can read it.
_HANDED_IN = re.compile(r"submitted|submission|reopened|abgegeben|abgabe|entwurf|remis|brouillon", re.IGNORECASE)
_LATE = re.compile(r"\blate\b|zu spät|en retard", re.IGNORECASE)
_DRAFT = re.compile(r"draft|entwurf|brouillon", re.IGNORECASE)
_NO = ("no", "nein", "non", "nee", "não", "nie", "ne", "nej", "нет")
_FIRST_NAMES = ("firstname", "givenname", "first", "vorname")
_LAST_NAMES = ("lastname", "surname", "familyname", "last", "nachname")
_TEAMS = ("group", "team", "gruppe", "groupe", "grupo", "gruppo", "groep")
_IDENTIFYING = re.compile(r"name|student|mail|login|user|id$|idnumber")
EVERYONE = 10_000  # names in a note, which leaves out none


class Match(NamedTuple):
    """The gradebook's rows that an answer belongs to: all of them if it is a team's, and otherwise one of them."""

    rows: Sequence[int] = ()
    team: bool = False


class Gradebook:
    """Which rows of a roster are students, what they are called, and which column is to hold their marks.

    `column` is that column's heading; `titles` are the exercise's names, by which it may be found without one.
    """

    def __init__(self, roster: Roster, column: str | None, titles: list[str]) -> None:
        self.roster, self.path, self.header, self.rows = roster, roster.path, roster.header, roster.rows
        self.platform: str | None = None
        self.students = list(range(len(self.rows)))
        self.ids: dict[str, list[int]] = defaultdict(list)
        self.maximum: str | None = None  # as the file writes it
        self.feedback: int | None = None
        self.locked: set[int] = set()  # the rows whose grade Moodle does not let a worksheet change
        headings = [name_key(heading) for heading in self.header]
        first, last = (_index(headings, names) for names in (_FIRST_NAMES, _LAST_NAMES))
        self._status, self._team = _index(headings, _STATUS), _index(headings, _TEAMS)
        if "id" in headings and "section" in headings and headings[0] in ("student", "lastname"):
            self._as_canvas(headings.index("id"), column, titles)
        elif all(_PARTICIPANT.fullmatch(row[0]) for row in self.rows) and _is_worksheet(headings, self.rows):
            self._as_moodle(headings, column)
        else:
            self.column = self._headed(column or "points", add=True)
        self._anonymous = self.platform == "moodle" and self._status == 1  # where the name would stand
        naming = [index for index, heading in enumerate(headings) if _IDENTIFYING.search(heading)] or [0]
        if self.platform == "moodle":
            naming = [0 if self._anonymous else 1, *naming]
        if first is not None and last is not None:
            self.names = [f"{row[first]} {row[last]}" for row in self.rows]
        else:
            full = next((index for index in naming if re.search("name|student$", headings[index])), naming[0])
            self.names = [row[naming[0] if self.platform == "moodle" else full] for row in self.rows]
        self._by_key: dict[str, set[int]] = defaultdict(set)
        for index in self.students:
            cells = [self.rows[index][at] for at in naming if at not in (first, last, self.column)]
            for key in {key for text in (self.names[index], *cells) for key in _keys(text)}:
                self._by_key[key].add(index)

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

    def _as_moodle(self, headings: list[str], column: str | None) -> None:
        """In every language the grade stands before the maximum, and whether it can be changed comes soon after."""
        self.platform = "moodle"
        for index, row in enumerate(self.rows):
            self.ids[re.sub(r"\D", "", row[0])].append(index)
        most = _maximum_column(headings, self.rows)
        if most is None:
            cure = "give the assignment a grade in points, and download the worksheet again"
            raise LapError(f'"{self.path}" has no maximum grade, so marks cannot be put on its scale; {cure}')
        self.column = self._headed(column, add=False) if column else most - 1
        self.maximum = self.rows[0][most]
        self.feedback = next((at for at in range(most, len(headings)) if _FEEDBACK.search(headings[at])), None)
        for index, row in enumerate(self.rows):
            if any(row[at].casefold() in _NO for at in range(most, len(row))[1:3] if at != self.feedback):
                self.locked.add(index)

    def _headed(self, heading: str, add: bool) -> int:
        """The column with that heading, in whatever case."""
        if heading in self.header:
            return self.header.index(heading)
        if (found := _index([text.strip().casefold() for text in self.header], (heading.casefold(),))) is not None:
            return found
        if not add:
            hint = suggest(heading, self.header) or f"; it has {listing(self.header, most=40)}"
            raise LapError(f'"{self.path}" has no column `{heading}`{hint}')
        self.roster.add_column(heading)
        return len(self.header) - 1

    def settled(self, answer: Submission) -> Submission:
        """Where a Canvas file's name can be read in two ways, return the one whose name is that of its ID's owner."""
        for reading in (answer, answer.rival) if answer.rival else ():
            own = set(self.ids.get(reading.id or "", ()))
            if own & (self._by_key.get(name_key(reading.student), set()) | set(self._members(reading))):
                return reading._replace(rival=None)
        return answer

    def match(self, answer: Submission, signed: str = "") -> Match:
        """Return the rows that an answer belongs to: by the platform's ID, a team's name, or a whole name or login."""
        if answer.platform and not answer.id:  # Moodle's one submission for all who are in no group
            return Match()
        found = self.ids.get(answer.id or "", []) if answer.platform and answer.platform == self.platform else None
        members = self._members(answer)
        if self.platform == "canvas" and found and found[0] in members:  # Canvas gives the ID of one member
            return Match([at for at in members if self._team_of(at) == self._team_of(found[0])], team=True)
        if members and name_key(answer.student) not in self._by_key:
            return Match(members, team=len({self._team_of(at) for at in members}) == 1)
        if found is None:  # a platform knows better than the file who handed it in
            names = [answer.student] if answer.platform else [answer.student, signed]
            return Match(sorted({index for name in names for index in self._by_key.get(name_key(name), ())}))
        if self.platform == "canvas":
            return Match([] if answer.rival else found)
        # Moodle puts a team's number where a student's would stand, so the name must agree too, if there is one.
        if self._anonymous:
            return Match([at for at in found if self._team is None or _is_participant(answer, self.rows[at][0])])
        return Match([at for at in found if _may_be_one(answer.student, self.names[at])])

    def _team_of(self, index: int) -> str:
        return "" if self._team is None else self.rows[index][self._team].strip()

    def _members(self, answer: Submission) -> list[int]:
        """The students of every team whose work the platform would give this answer's name."""
        spelt = _as_moodle_spells if answer.platform == "moodle" else name_key
        name = spelt(answer.student) if answer.platform and self._team is not None else ""
        return [at for at in self.students if name and spelt(self._team_of(at)) == name]

    def spoken_name(self, index: int) -> str:
        """Return the name in a row, with the given name first."""
        family, comma, given = self.names[index].partition(",")
        return f"{given.strip()} {family}" if comma else family

    def is_late(self, index: int) -> bool | None:
        """Whether Moodle's worksheet calls a row's work late. None if it does not say so in words that we know."""
        status = self._status_of(index)
        return bool(_LATE.search(status)) if _HANDED_IN.search(status) else None

    def _status_of(self, index: int) -> str:
        return self.rows[index][self._status] if self.platform == "moodle" and self._status else ""

    def fill(self, marks: list[tuple[Row, Match]]) -> list[Note]:
        """Enter each mark whose student is beyond doubt, and return notes that name everyone else."""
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
                named["groupless" if row["id"] == "" else "unmatched"].append(row["student"])
        for index in self.students:
            if outcome := "doubted" if index in in_doubt else self._enter(index, own[index]):
                named[outcome].append(self.names[index])
            if own[index] and _DRAFT.match(self._status_of(index)):
                named["draft"].append(self.names[index])
            elif own[index] and self._status_of(index) and self.is_late(index) is None:
                named["unknown"].append(self.names[index])
        return [
            note(code, f"{words}: {listing(named[kind], most=EVERYONE)}.")
            for kind, (code, words) in _OUTCOMES.items()
            if named[kind]
        ]

    def _enter(self, index: int, answers: list[Row]) -> str | None:
        """Returns what the teacher should know of this student, as a key of `_OUTCOMES`."""
        if not answers:
            return "absent"
        if any(row["points"] is None or (row["same_data"] is False and not row["passed"]) for row in answers):
            return "held"
        if len({row["points"] for row in answers}) > 1:
            return "several"
        before, row = self.rows[index][self.column].strip(), answers[0]
        if before in ("EX", "N/A"):
            return "excused"
        if index in self.locked:
            return "locked"
        maximum = self.maximum or ""
        most = float(maximum.replace(",", ".") or 0)
        grade = round(row["points"] / row["out_of"] * most if most else row["points"], 2)
        has_decimals = "." in maximum or "," in maximum
        text = f"{grade:.2f}" if has_decimals else f"{grade:g}"
        comma = "," in maximum if has_decimals else self.roster.separator == ";"
        cells = {self.column: text.replace(".", ",") if comma else text}
        if self.feedback is not None:  # which Moodle shows as HTML. Ours goes below any that the teacher has written
            ours = html.escape(row["feedback"] or "Right.", quote=False).replace(" | ", "<br>")
            theirs = self.rows[index][self.feedback]
            cells[self.feedback] = theirs if ours in theirs else "<br>".join(filter(None, [theirs, ours]))
        self.roster.fill(index, cells)
        return "changed" if _NUMBER.fullmatch(before) and float(before.replace(",", ".")) != grade else None


_OUTCOMES = {
    "unmatched": ("unmatched", "These answers match nobody in the gradebook, so their marks are not in it"),
    "groupless": ("ambiguous", "All who are in no group share one submission, so its mark is yours to enter"),
    "ambiguous": ("ambiguous", "These answers match more than one student or team, so their marks are not entered"),
    "doubted": ("ambiguous", "Left as they were, since one of those answers may be theirs"),
    "several": ("ambiguous", "Left as they were, since they handed in several answers whose marks differ"),
    "held": ("unmarked", "Left as they were, since their answers could not be marked or were for other data"),
    "locked": ("unmarked", "Left as they were, since their grades are locked in Moodle"),
    "absent": ("absent", "Left as they were, since no answer is theirs"),
    "excused": ("absent", "Left as they were, since they are excused or were not set this work"),
    "changed": ("changed", "These had another grade already, which is replaced"),
    "draft": ("late", "Marked in full, though their work is a draft that they have not submitted"),
    "unknown": ("late", "The status is in a language that lapdsl does not read, so look for late work and drafts from"),
}


def _index(headings: list[str], names: tuple[str, ...]) -> int | None:
    return next((index for index, heading in enumerate(headings) if heading in names), None)


def _maximum_column(headings: list[str], rows: list[list[str]]) -> int | None:
    """The last column that has one number in all rows. A whole number, such as a year, counts only after a status."""
    if (headed := _index(headings, ("maximumgrade",))) is not None:
        return headed if _NUMBER.fullmatch(rows[0][headed]) else None
    status = _index(headings, _STATUS)
    for at in reversed(range(2, len(headings))):
        number = _NUMBER.fullmatch(rows[0][at])
        if number and all(row[at] == number[0] for row in rows):
            after_grade = status is not None and at > status + 1 and headings[at] not in _TEAMS
            if number[1] or (after_grade and all(_NUMBER.fullmatch(row[at - 1] or "0") for row in rows)):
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


def _as_moodle_spells(name: str) -> str:
    """In a folder's name, where an underscore becomes a space, and the signs that a path cannot hold are dropped."""
    kept = re.sub(r"""[&<>"`|':\\/?*]|amp;""", "", unicodedata.normalize("NFKC", name))
    return " ".join(kept.replace("_", " ").split())


def _is_participant(answer: Submission, identifier: str) -> bool:
    """Whether a folder such as Teilnehmerin_4711 is named after the anonymous "Teilnehmer/in4711"."""
    return name_key(f"{answer.student}{answer.id}") == name_key(identifier)


def _may_be_one(first: str, second: str) -> bool:
    """Whether two names share a word, or differ only in the signs that a file's name cannot hold."""
    words = [set(re.findall(r"[^\W\d_]+", unicodedata.normalize("NFKC", name).casefold())) for name in (first, second)]
    return bool(words[0] & words[1]) or name_key(first) == name_key(second)
