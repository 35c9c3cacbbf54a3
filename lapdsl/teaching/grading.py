"""Mark a class."""

import glob
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

from lapdsl import watch
from lapdsl.errors import LapError
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.runtime.call import SAFE_SECONDS
from lapdsl.syntax.decoding import decode_script
from lapdsl.teaching.exercise import Exercise, load
from lapdsl.teaching.stamp import Stamp, name_key
from lapdsl.teaching.worker import Stopped, Worker
from lapdsl.wording import listing

MOST_ANSWER_BYTES = 1_000_000
MOST_SECONDS = 3_600
_ERRORS_SHOWN = 5

File = str | os.PathLike[str]

_HEADINGS = (
    Heading("student", "Student", "text"),
    Heading("status", "Status", "text"),
    Heading("points", "Points"),
    Heading("mistakes", "Mistakes", "text"),
)


class Answer(NamedTuple):
    student: str
    content: str | Path


def grade(
    exercise: int | File, answers: File | Iterable[File] | Mapping[str, str], *, seconds: float = SAFE_SECONDS
) -> Result:
    """Mark answers to an exercise, and return a result with one row for each.

    `exercise` is a file, or a number or name from the course. `answers` are files, folders or patterns such as
    "answers/*.lap", where a file's name is its student's; or a dict from names to scripts. Each answer runs in safe
    mode in another process, for `seconds` at most.
    """
    if not isinstance(answers, Mapping):
        loaded, (found, ignored) = load(exercise), find_answers(answers)
        return mark_class(loaded, found, seconds, ignored)
    if not all(isinstance(text, str) for text in answers.values()):
        raise TypeError("a dict of answers holds scripts as text; give files as a list")
    return mark_class(load(exercise), [Answer(str(name), text) for name, text in answers.items()], seconds)


def find_answers(given: File | Iterable[File]) -> tuple[list[Answer], list[str]]:
    """The answers, and what else the folders hold that might be one, such as Notepad's ada.lap.txt.

    Patterns are expanded here, since Windows' shells do not. A file that is not there still gets its row.
    """
    paths: list[str] = []
    beside: list[str] = []
    for one in [given] if isinstance(given, str | os.PathLike) else given:
        text = os.path.expanduser(one)
        pattern = os.path.join(glob.escape(text), "*.[lL][aA][pP]") if os.path.isdir(text) else text
        beside += sorted(glob.glob(os.path.join(glob.escape(text), "*")))
        if not os.path.lexists(pattern) and glob.escape(pattern) != pattern:
            if not (found := sorted(glob.glob(pattern, recursive=True))):
                raise LapError(f'no answers in "{text}"' if pattern != text else f'no file matches "{text}"')
            paths += found
        else:
            paths.append(text)
    files = dict.fromkeys(map(Path, paths))
    covered = {*files, *(path.parent for path in files)}
    others = [path for path in map(Path, beside) if path not in covered and path.suffix not in (".csv", ".exercise")]
    return [Answer(path.stem, path) for path in files], [str(path) for path in others]


def mark_class(exercise: Exercise, answers: list[Answer], seconds: float, ignored: Sequence[str] = ()) -> Result:
    from lapdsl.teaching.work import set_up

    if not 0 < seconds <= MOST_SECONDS:
        raise LapError(f"the time for an answer must be above 0 and at most {MOST_SECONDS:,} seconds")
    if not exercise.parts:
        raise LapError(f"{exercise.source.name} has no [solution], so there is nothing to mark by; use the full file")
    set_up(exercise, "")  # a fault of the exercise is one error with its place, not a row for every student
    rows = []
    with closing(Worker(exercise, seconds)) as worker:
        for done, answer in enumerate(answers):
            watch.tick("answers marked", done, len(answers))
            rows.append(_row(exercise, answer, worker))
    passed = sum(bool(row["passed"]) for row in rows)
    info = {"title": exercise.title, "answers": len(rows), "passed": passed, "out_of": exercise.points}
    below = f"{passed:,} of {len(rows):,} answer{'s' * (len(rows) != 1)} got full marks ({exercise.points:g})."
    view = View(exercise.title, headings=_HEADINGS, below=(below,))
    return report("grade", rows, info, _notes(rows, ignored), view)


def _row(exercise: Exercise, answer: Answer, worker: Worker) -> dict[str, Any]:
    """An answer that could not be marked has no points, which is not 0 points: someone must look at it."""
    student, content = answer
    row = {
        "student": student, "file": str(content) if isinstance(content, Path) else None, "status": "unreadable",
        "points": None, "out_of": exercise.points, "passed": None, "mistakes": "", "feedback": "", "errors": "",
    }  # fmt: skip
    try:
        text = _text_of(content)
        row["status"] = "exercise-error"
        reply = worker.mark(Stamp.read(text).student or student, text)
    except LapError as error:
        return row | {"errors": error.message}
    except Stopped as stopped:
        return row | {"status": "stopped", "errors": str(stopped)}
    wrong, errors = reply["wrong"], reply["errors"]
    if len(errors) > _ERRORS_SHOWN:  # the last one says if time ran out
        errors[_ERRORS_SHOWN - 1 : -1] = [f"{len(errors) - _ERRORS_SHOWN:,} more"]
    return row | {
        "status": "marked",
        "points": reply["points"],
        "passed": not wrong,
        "mistakes": " ".join(dict.fromkeys(mistake for mistake, _ in wrong)),
        "feedback": " | ".join(" ".join(feedback.split()) for _, feedback in wrong),
        "errors": " | ".join(error[:300] for error in errors),
    }


def _text_of(content: str | Path) -> str:
    if isinstance(content, str):
        raw = content.encode(errors="replace")
    elif not os.path.isfile(content):  # reading a pipe would wait for ever
        raise LapError("this is not an ordinary file" if os.path.exists(content) else "there is no such file")
    else:
        try:
            with content.open("rb") as file:
                raw = file.read(MOST_ANSWER_BYTES + 1)
        except OSError as error:
            raise LapError(f"cannot read it: {error.strerror}") from None
    if len(raw) > MOST_ANSWER_BYTES:
        raise LapError(f"it is longer than {MOST_ANSWER_BYTES:,} bytes, the limit")
    if raw.startswith((b"{\\rtf", b"PK\x03\x04", b"%PDF")):
        raise LapError("it was saved as a document; an answer is plain text")
    try:
        return decode_script(raw, "it")
    except LapError:
        raise LapError("it is not a text file") from None


def _notes(rows: list[dict[str, Any]], ignored: Sequence[str]) -> list[Note]:
    notes = []
    if unmarked := [row["student"] for row in rows if row["status"] != "marked"]:
        notes.append(note("unmarked", f"Not marked: {listing(unmarked)}. The column `errors` says why."))
    if ignored:
        message = f"Of a folder only the .lap files are marked, so there is no row for {listing(ignored)}."
        notes.append(note("unmarked", f"{message} To mark another file, give its name as well."))
    counts = Counter(name_key(row["student"]) for row in rows)
    if twice := dict.fromkeys(row["student"] for row in rows if counts[name_key(row["student"])] > 1):
        message = f"Several answers have the same student's name ({listing(twice)}); each has its own row."
        notes.append(note("duplicate", message))
    return notes
