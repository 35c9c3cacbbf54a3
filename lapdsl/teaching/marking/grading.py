"""Mark a class."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from lapdsl import watch
from lapdsl.errors import LapError
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.teaching.exercises.file import Exercise, earlier_edition, load
from lapdsl.teaching.exercises.setup import set_up
from lapdsl.teaching.exercises.stamp import name_key
from lapdsl.teaching.marking.marks import warnings
from lapdsl.teaching.marking.scripts import read_answer
from lapdsl.teaching.marking.worker import Worker
from lapdsl.teaching.platforms.gradebook import EVERYONE, Gradebook, Match
from lapdsl.teaching.platforms.submissions import File, Found, Submission, find_answers
from lapdsl.wording import counted, listing

SECONDS, MOST_SECONDS = 600, 3_600  # of processor time for a whole answer: by default, and at most

Row = dict[str, Any]

_HEADINGS = (
    Heading("student", "Student", "text"),
    Heading("status", "Status", "text"),
    Heading("points", "Points"),
    Heading("mistakes", "Mistakes", "text"),
)


def grade(
    exercise: int | File, answers: File | Iterable[File] | Mapping[str, str], *, seconds: float = SECONDS
) -> Result:
    """Mark answers to an exercise, and return a result with one row for each.

    `exercise` is a file, or a number or name from the course. `answers` are files, folders, zips or patterns such as
    "answers/*.lap", where a file's name is its student's; or a dict from names to scripts. Each answer runs in safe
    mode in another process, and is stopped once it has used `seconds` of processor time.
    """
    if not isinstance(answers, Mapping):
        with ExitStack() as zips:
            return mark_class(load(exercise), find_answers(answers, zips), seconds)
    if not all(isinstance(text, str) for text in answers.values()):
        raise TypeError("a dict of answers holds scripts as text; give files as a list")
    typed = [Submission(str(name), partial(text.encode, errors="replace")) for name, text in answers.items()]
    return mark_class(load(exercise), Found(typed, [], []), seconds)


def mark_class(exercise: Exercise, found: Found, seconds: float, gradebook: Gradebook | None = None) -> Result:
    """Return a result with one row for each answer. The marks are also entered in `gradebook`, if there is one."""
    if not 0 < seconds <= MOST_SECONDS:
        raise LapError(f"the time for an answer must be above 0 and at most {MOST_SECONDS:,} seconds")
    if not exercise.parts:
        raise LapError(f"{exercise.source.name} has no [solution], so there is nothing to mark by; use the full file")
    setup = set_up(exercise, "")  # a fault of the exercise is one error with its place, not a row for every student
    entries = []
    with closing(Worker(exercise, seconds)) as worker:
        for done, answer in enumerate(found.answers):
            watch.tick("answers marked", done, len(found.answers))
            row, match = _row(exercise, answer, worker, gradebook)
            entries.append((row if setup.personal else row | {"drawn_for": None}, match))
    rows = [row for row, _ in entries]
    notes = [note("exercise", warning) for warning in warnings(exercise, setup)]
    notes += _notes(rows, found)
    notes += gradebook.fill(entries) if gradebook else []
    passed = sum(bool(row["passed"]) for row in rows)
    info = {"title": exercise.title, "answers": len(entries), "passed": passed, "out_of": exercise.points}
    below = f"{passed:,} of {counted(len(entries), 'answer')} got full marks ({exercise.points:g})."
    return report("grade", rows, info, notes, View(exercise.title, headings=_HEADINGS, below=(below,)))


def _row(exercise: Exercise, answer: Submission, worker: Worker, book: Gradebook | None) -> tuple[Row, Match]:
    """An answer's mark, and the gradebook's rows that it may belong to.

    One that could not be marked has no points, which is not 0 points: someone must look at it.
    """
    answer = book.settled(answer) if book else answer
    row: Row = {
        "student": answer.student, "file": answer.file, "status": "unreadable", "points": None,
        "out_of": exercise.points, "passed": None, "mistakes": "", "feedback": "", "errors": "",
        "id": answer.id, "late": answer.late, "signed": None, "drawn_for": None, "same_data": None,
        "corrected": "",
    }  # fmt: skip
    try:
        text, stamp = read_answer(answer.read())
    except LapError as error:
        return row | {"errors": error.message}, book.match(answer) if book else Match()
    name, match = answer.student, book.match(answer, stamp.student) if book else Match()
    if book and answer.platform and match.rows and (match.team or len(match.rows) == 1):
        first = match.rows[0]
        row["late"] = book.is_late(first) if answer.late is None else answer.late
        if not match.team:
            name, row["student"] = book.spoken_name(first), book.names[first]
    saved_by_learn = text.startswith((f"# {exercise.title}\n", f"# {earlier_edition(exercise).title}\n"))
    drawn_for = stamp.student or _unsigned_name(answer, name, saved_by_learn)
    may_be_old = not stamp.format and (exercise.is_old or saved_by_learn or bool(stamp.fingerprint))
    cells = worker.mark(student=drawn_for, text=text, signed_data=stamp.fingerprint, may_be_old=may_be_old)
    return row | {"signed": stamp.student or None, "drawn_for": drawn_for} | cells, match


def _unsigned_name(answer: Submission, name: str, saved_by_learn: bool) -> str:
    """The name that drew the data of an answer that does not say.

    Before answers were signed, `learn` would save one only under that name, and platforms keep it within theirs.
    """
    if answer.platform and (saved_by_learn or _letters(answer.own_stem) == _letters(name)):
        return answer.own_stem
    return name


def _letters(name: str) -> list[str]:
    """What is left of a name when neither its order nor its accents count."""
    return sorted(letter for letter in unicodedata.normalize("NFD", name_key(name)) if letter.isalnum())


def _notes(rows: list[Row], found: Found) -> Iterator[Note]:
    def names(chosen: Iterable[object]) -> str:
        return listing(dict.fromkeys(chosen), most=EVERYONE)

    if unmarked := [row["student"] for row in rows if row["status"] != "marked"]:
        yield note("unmarked", f"Not marked: {names(unmarked)}. The column `errors` says why.")
    if found.ignored:
        message = f"These do not look like answers, so there is no row for {listing(found.ignored)}."
        yield note("unmarked", f"{message} To mark another file, give its name as well.")
    counts = Counter(row["id"] or name_key(row["student"]) for row in rows)
    if twice := [row["student"] for row in rows if counts[row["id"] or name_key(row["student"])] > 1]:
        yield note("duplicate", f"Several answers have the same student's name ({names(twice)}); each has its own row.")
    if late := [row["student"] for row in rows if row["late"]]:
        yield note("late", f"Handed in late, and marked in full: {names(late)}.")
    others = [row for row in rows if row["signed"] and _letters(row["signed"]) != _letters(row["student"])]
    if others:
        signed = names(f"{row['student']} (signed {row['signed']})" for row in others)
        yield note("signed", f"These answers carry another name, and were marked on that name's data: {signed}.")
    if corrected := [f"{row['student']} ({row['corrected']})" for row in rows if row["corrected"]]:
        message = "These rest on an earlier release's numbers, which have since been corrected, and keep their points"
        yield note("corrected", f"{message}: {names(corrected)}. `trust=true` gives those numbers.")
    if differing := [row["student"] for row in rows if row["same_data"] is False]:
        message = (
            f"These were worked on other data than the marker's: {names(differing)}. Check that they answer this "
            "exercise, that its data have not changed, and that you have the class's versions of lapdsl and NumPy."
        )
        yield note("other-data", message)
