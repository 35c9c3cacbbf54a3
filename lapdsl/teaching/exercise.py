"""The exercise file: a first line with the format's version, then sections headed `[word]` or `[word: argument]`."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lapdsl.errors import LapError, Source, Span
from lapdsl.syntax.decoding import read_script
from lapdsl.wording import listing, suggest

VERSION = 1
COURSE = Path(__file__).with_name("course")

# In the order in which they are looked for: one that comes earlier often explains those after it.
MISTAKES = (
    "data", "response", "rows", "law", "weights", "factor", "interaction", "terms", "null", "test", "draws", "result",
    "missing",
)  # fmt: skip

_FIRST_LINE = re.compile(r"\s*lapdsl exercise ([0-9]{1,9})[ \t]*(?:\n|\Z)")
_HEADING = re.compile(r"^\[[ \t]*([A-Za-z]+)\b[ \t]*(:?)(.*)\][ \t]*$", re.MULTILINE)
_SECTIONS = ("title", "task", "data", "solution", "points", "hint", "mistake", "lesson")
_FORMS = {"title": "[title: Mean or median?]", "points": "[points: 2]", "mistake": "[mistake: law]"}


@dataclass
class Part:
    """One thing to be done, and marked as a whole."""

    label: str
    solution: Span
    points: float = 1
    hints: list[str] = field(default_factory=list)
    advice: dict[str, str] = field(default_factory=dict)  # the teacher's words, by mistake


class Exercise(NamedTuple):
    """One without parts is a handout: it can be worked on, but not marked."""

    source: Source
    title: str
    task: str
    data: Span
    parts: list[Part]
    hints: list[str]  # those that belong to no part
    lesson: str
    path: Path | None = None

    @property
    def points(self) -> float:
        return sum(part.points for part in self.parts)


class _Section(NamedTuple):
    word: str
    argument: str
    heading: Span
    body: Span

    @property
    def prose(self) -> str:
        """Lines are joined into paragraphs, to be wrapped where they are shown; indented ones and lists keep theirs."""
        lines: list[str] = []
        flowing = False
        for line in self.body.text.strip("\n").rstrip().split("\n"):
            plain = bool(line.strip()) and not line[0].isspace()
            if item := re.match(r"([-*]|[0-9]+[.)]) +(.*)", line.rstrip()):
                lines.append(f" {item[1]}  {item[2]}")  # two columns, which wrap with a hanging indent
            elif flowing and plain:
                lines[-1] += f" {line.rstrip()}"
            else:
                lines.append(line.rstrip())
            flowing = plain
        return "\n".join(lines)


def course() -> list[Path]:
    return sorted(COURSE.glob("*.exercise"))


def load(given: int | str | os.PathLike[str]) -> Exercise:
    """An exercise from a file, or from the course by its number or name."""
    text = str(given) if isinstance(given, int) else os.fspath(given)
    path = Path(os.path.expanduser(text))
    if not os.path.isfile(path):
        known = {name: file for file in course() for name in (file.stem, *file.stem.split("-", 1))}
        if text not in known:
            hint = suggest(text, known) or "; give a file, or a number from the list that `lapdsl learn` prints"
            raise LapError(f'no exercise "{text}"{hint}')
        path, text = known[text], known[text].name
    return read(read_script(path), text)._replace(path=path)


def read(text: str, name: str) -> Exercise:
    source = Source(name, text.replace("\r\n", "\n").replace("\r", "\n"))
    whole: dict[str, _Section] = {}
    general = Part("", Span(source, 0, 0))  # takes the hints and mistakes that come before any solution
    parts: list[Part] = []
    seen = set()
    for section in _sections(source):
        word, part = section.word, parts[-1] if parts else general
        once = (word, len(parts), section.argument * (word == "mistake")) if word in ("points", "mistake") else word
        if once in seen and word not in ("solution", "hint"):
            within = " for one solution" if isinstance(once, tuple) else ""
            raise LapError(f"this section is given twice{within}", section.heading)
        seen.add(once)
        if word == "solution":
            parts.append(Part(section.argument, section.body, advice=dict(general.advice)))
        elif word == "hint":
            part.hints.append(section.prose)
        elif word == "mistake":
            part.advice[_mistake(section)] = section.prose
        elif word == "points":
            part.points = _points(section, bool(parts))
        else:
            whole[word] = section
    for word in ("title", "task", "data"):
        if word not in whole:
            raise LapError(f"the exercise has no `{_FORMS.get(word, f'[{word}]')}` section", Span(source, 0, 15))
    lesson = whole["lesson"].prose if "lesson" in whole else ""
    title, task, data = whole["title"].argument, whole["task"].prose, whole["data"].body
    return Exercise(source, title, task, data, parts, general.hints, lesson)


def _sections(source: Source) -> Iterator[_Section]:
    text = source.text
    first = _FIRST_LINE.match(text)
    if first is None:
        message = f"this is not an exercise: the first line of one is `lapdsl exercise {VERSION}`"
        raise LapError(message, Span(source, 0, len(text)))
    if int(first[1]) != VERSION:
        message = f"this exercise is in format {first[1]}, and this lapdsl reads format {VERSION}; upgrade lapdsl"
        raise LapError(message, Span(source, *first.span(1)))
    headings = list(_HEADING.finditer(text))
    starts = [*(heading.start() for heading in headings), len(text)]
    _check_empty(Span(source, first.end(), starts[0]), "this text is in no section; put `[task]` or the like above it")
    for heading, end in zip(headings, starts[1:], strict=True):
        place = Span(source, *heading.span())
        section = _Section(heading[1].lower(), heading[3].strip(), place, Span(source, heading.end(), end))
        _check_form(section, colon=bool(heading[2]))
        yield section


def _check_form(section: _Section, colon: bool) -> None:
    word, argument, heading, body = section
    if word not in _SECTIONS:
        hint = suggest(word, _SECTIONS) or f"; there are {listing(_SECTIONS)}. Indent a line that is no heading"
        raise LapError(f"no section `{word}`{hint}", heading)
    if argument and word not in (*_FORMS, "solution"):
        raise LapError(f"`[{word}]` stands alone, with its text on the lines below", heading)
    if (argument and not colon) or (word in _FORMS and not argument):
        raise LapError(f"the form is `{_FORMS.get(word, '[solution: a label]')}`", heading)
    if word in ("title", "points"):
        _check_empty(body, f"`[{word}: …]` is one line, so this text is in no section")
    elif not body.text.strip():
        raise LapError("this section is empty", heading)


def _check_empty(span: Span, message: str) -> None:
    """Only comments may stand here."""
    if stray := re.search(r"^[ \t]*[^#\s].*", span.text, re.MULTILINE):
        raise LapError(message, Span(span.source, span.start + stray.start(), span.start + stray.end()))


def _mistake(section: _Section) -> str:
    if section.argument not in MISTAKES:
        hint = suggest(section.argument, MISTAKES) or f"; there are {listing(MISTAKES, most=len(MISTAKES))}"
        raise LapError(f"no mistake is called `{section.argument}`{hint}", section.heading)
    return section.argument


def _points(section: _Section, after_solution: bool) -> float:
    if not after_solution:
        raise LapError("points belong to a solution; put this line after one", section.heading)
    points = float(section.argument) if re.fullmatch(r"[0-9]*\.?[0-9]+", section.argument) else 0.0
    if not 0 < points < math.inf:
        raise LapError("points are a positive number, as in `[points: 2]`", section.heading)
    return int(points) if points.is_integer() else points
