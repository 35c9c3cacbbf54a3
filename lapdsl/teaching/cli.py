"""`lapdsl learn` and `lapdsl grade`."""

import argparse
import os
from contextlib import ExitStack
from pathlib import Path

from lapdsl import watch
from lapdsl.errors import LapError
from lapdsl.files import is_among, replacing, require_replaceable, write_text
from lapdsl.report import csv
from lapdsl.report.console import Console
from lapdsl.report.text import YELLOW
from lapdsl.teaching.exercises.file import handout, load
from lapdsl.teaching.exercises.learning import learn
from lapdsl.teaching.exercises.setup import data_files, set_up
from lapdsl.teaching.marking.grading import MOST_SECONDS, SECONDS, mark_class
from lapdsl.teaching.marking.marks import warnings
from lapdsl.teaching.platforms.gradebook import Gradebook
from lapdsl.teaching.platforms.roster import Roster
from lapdsl.teaching.platforms.submissions import find_answers
from lapdsl.wording import listing

_EXERCISE = "an exercise file, or a number or name from the course"


def main(argv: list[str]) -> int:
    """Run `lapdsl learn` or `lapdsl grade`, and return the exit status. That is 0 however the students did."""
    parser = _learn_parser() if argv[0] == "learn" else _grade_parser()
    try:
        options = parser.parse_intermixed_args(argv[1:])
        if argv[0] == "grade" and not 0 < options.seconds <= MOST_SECONDS:
            parser.error(f"--seconds must be above 0 and at most {MOST_SECONDS:,}")
        if argv[0] == "grade" and options.roster and not options.to:
            parser.error("--roster is not changed; name the filled-in copy with --to marks.csv")
        if argv[0] == "grade" and options.column and not options.roster:
            parser.error("--column names a column of the gradebook; give that with --roster")
        if argv[0] == "learn" and options.handout and not options.exercise:
            parser.error("--handout needs an exercise, as in: lapdsl learn week3.exercise --handout handout.exercise")
    except SystemExit as stop:
        return int(stop.code or 0)
    if argv[0] == "grade":
        _grade(options)
    elif options.handout:
        _hand_out(options)
    else:
        learn(options.exercise, options.student)
    return 0


def _learn_parser() -> argparse.ArgumentParser:
    about = "Work on an exercise at the prompt; without one, list the course."
    parser = argparse.ArgumentParser(prog="lapdsl learn", description=about, allow_abbrev=False)
    parser.add_argument("exercise", nargs="?", help=_EXERCISE)
    parser.add_argument(
        "--student", default="", metavar="NAME", help="your name, where each student has their own data"
    )
    parser.add_argument("--handout", type=_path, metavar="FILE", help="write a copy with the hints and no solutions")
    return parser


def _grade_parser() -> argparse.ArgumentParser:
    about = "Mark answers to an exercise, and write one row of CSV for each. A file's name is its student's."
    parser = argparse.ArgumentParser(prog="lapdsl grade", description=about, allow_abbrev=False)
    add = parser.add_argument
    add("exercise", help=_EXERCISE)
    add("answers", nargs="+", help="scripts, notebooks, folders, Moodle's or Canvas's zip, or patterns such as *.lap")
    add("--to", type=_path, metavar="FILE.csv", help="write the marks there instead of to standard output")
    add("--roster", type=_path, metavar="FILE.csv", help="a gradebook to fill in; --to then names the filled-in copy")
    add("--column", metavar="NAME", help="the gradebook's column for these marks, where it has several")
    add("--seconds", type=float, default=SECONDS, help=f"processor time for one answer; {SECONDS} by default")
    return parser


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))


def _hand_out(options: argparse.Namespace) -> None:
    exercise, console = load(options.exercise), Console()
    if is_among(options.handout, [exercise.path]):
        raise LapError(f'--handout: "{options.handout}" is the exercise itself; choose another name')
    setup = set_up(exercise, "")
    for warning in warnings(exercise, setup):
        console.say(warning, YELLOW)
    write_text(options.handout, handout(exercise, setup.files))
    beside = f" Students need {listing(setup.files)} in the same folder." if setup.files else ""
    console.show(f'Wrote "{options.handout}".{beside}')


def _grade(options: argparse.Namespace) -> None:
    exercise, target, console = load(options.exercise), options.to, Console()
    assert exercise.path is not None
    with ExitStack() as zips:
        found = find_answers(options.answers, zips)
        roster = options.roster and Roster(options.roster, (answer.student for answer in found.answers))
        gradebook = Gradebook(roster, options.column, [exercise.title, exercise.path.stem]) if roster else None
        if target:
            data = [exercise.path.parent / name for name in data_files(exercise)]
            _check_target(target, [exercise.path, options.roster, *data, *found.inputs])
        with watch.listening(lambda label, *counts: console.progress(label, *counts) if label else None):
            marks = mark_class(exercise, found, options.seconds, gradebook)
    if roster:
        with replacing(target) as draft:
            draft.write_bytes(roster.content())
    elif target:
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
    require_replaceable(target)
