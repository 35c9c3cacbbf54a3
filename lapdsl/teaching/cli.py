"""`lapdsl learn` and `lapdsl grade`."""

import argparse
import os
from pathlib import Path

from lapdsl import watch
from lapdsl.errors import LapError
from lapdsl.files import is_among, write_text
from lapdsl.report import csv
from lapdsl.report.console import Console
from lapdsl.runtime.call import SAFE_SECONDS
from lapdsl.teaching.exercise import load
from lapdsl.teaching.grading import MOST_SECONDS, find_answers, mark_class
from lapdsl.teaching.learning import learn

_EXERCISE = "an exercise file, or a number or name from the course"


def main(argv: list[str]) -> int:
    """`argv` starts with `learn` or `grade`. The status is 0 however the students did."""
    parser = _learn_parser() if argv[0] == "learn" else _grade_parser()
    try:
        options = parser.parse_intermixed_args(argv[1:])
        if argv[0] == "grade" and not 0 < options.seconds <= MOST_SECONDS:
            parser.error(f"--seconds must be above 0 and at most {MOST_SECONDS:,}")
    except SystemExit as stop:
        return int(stop.code or 0)
    if argv[0] == "learn":
        learn(options.exercise, options.student)
    else:
        _grade(options)
    return 0


def _learn_parser() -> argparse.ArgumentParser:
    about = "Work on an exercise at the prompt; without one, list the course."
    parser = argparse.ArgumentParser(prog="lapdsl learn", description=about, allow_abbrev=False)
    parser.add_argument("exercise", nargs="?", help=_EXERCISE)
    parser.add_argument(
        "--student", default="", metavar="NAME", help="your name, where each student has their own data"
    )
    return parser


def _grade_parser() -> argparse.ArgumentParser:
    about = "Mark answers to an exercise, and write one row of CSV for each. A file's name is its student's."
    parser = argparse.ArgumentParser(prog="lapdsl grade", description=about, allow_abbrev=False)
    add = parser.add_argument
    add("exercise", help=_EXERCISE)
    add("answers", nargs="+", help="scripts, folders of them, or patterns such as answers/*.lap")
    add("--to", type=Path, metavar="FILE.csv", help="write the marks there instead of to standard output")
    add("--seconds", type=float, default=SAFE_SECONDS, help=f"the time for one answer; {SAFE_SECONDS:g} by default")
    return parser


def _grade(options: argparse.Namespace) -> None:
    exercise, (answers, ignored) = load(options.exercise), find_answers(options.answers)
    target = options.to and Path(os.path.expanduser(options.to))
    if target:
        _check_target(target, [exercise.path, *(Path(answer.content) for answer in answers)])
    console = Console()
    with watch.listening(lambda label, *counts: console.progress(label, *counts) if label else None):
        marks = mark_class(exercise, answers, options.seconds, ignored)
    if target:
        # The byte order mark makes Excel read students' names as they are written.
        write_text(target, csv.render(marks), "utf-8-sig")
    else:
        console.use("csv")
    console.emit(None, marks)


def _check_target(target: Path, inputs: list[Path | None]) -> None:
    """Before the marking, which may take a while."""
    # `--to answers/*.lap`, with the file's name forgotten, must not cost the first student their answer.
    if target.suffix.lower() != ".csv":
        raise LapError(f'--to writes CSV, so "{target}" must end in .csv')
    if not os.path.isdir(target.parent):
        raise LapError(f"--to: there is no folder {target.parent}")
    if is_among(target, inputs):
        raise LapError(f'--to: "{target}" is one of the files to be read; choose another name')
