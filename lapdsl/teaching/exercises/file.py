"""The exercise file: a first line with the format's version, then sections headed `[word]` or `[word: argument]`."""

import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from lapdsl.errors import LapError, Source, Span
from lapdsl.syntax.decoding import read_script
from lapdsl.syntax.tokens import scan
from lapdsl.wording import listing, suggest

VERSION = 3  # every earlier format is read too. 2 added [question], [choices] and [files], and 3 starts under `auto`
COURSE = Path(__file__).with_name("course")

# In the order in which they are looked for: one that comes earlier often explains those after it.
MISTAKES = (
    "data", "response", "rows", "law", "weights", "groups", "spread", "method", "factor", "interaction", "terms",
    "null", "test", "alternative", "draws", "result", "answer", "missing",
)  # fmt: skip

_FIRST_LINE = re.compile(r"\s*lapdsl exercise ([0-9]{1,9})[ \t]*(?:\n|\Z)")
_HEADING = re.compile(r"^\[[ \t]*([A-Za-z]+)\b[ \t]*(:?)(.*)\][ \t]*$", re.MULTILINE)
_ITEM = re.compile(r"([-*]|[0-9]+[.)]) +(.*)")
_SECTIONS = (
    "title", "task", "data", "files", "solution", "question", "choices", "points", "hint", "mistake", "lesson",
)  # fmt: skip
_FORMS = {
    "title": "[title: Mean or median?]",
    "question": "[question: label]",
    "choices": "[choices: yes, no]",
    "points": "[points: 2]",
    "mistake": "[mistake: law]",
}
_ONE_LINE = ("title", "choices", "points")
_ONLY_ANSWERS = re.compile(r"(\s*(answer[ \t]|#).*)+\s*")


@dataclass
class Question:
    """A question for the student. Its right value is what `answer LABEL …` gives in a solution."""

    label: str
    text: str
    heading: Span
    choices: tuple[str, ...] = ()

    @property
    def how(self) -> str:
        """What the student types."""
        typed = [choice if re.fullmatch(r"[^\W\d]\w*", choice) else f'"{choice}"' for choice in self.choices]
        return listing((f"answer {self.label} {value}" for value in typed or ["VALUE"]), "or")


@dataclass
class Part:
    """One thing to be done or one question, marked as a whole. A question needs no solution of its own."""

    label: str
    solution: Span
    points: float = 1
    hints: list[str] = field(default_factory=list)
    advice: dict[str, str] = field(default_factory=dict)  # the teacher's words, by mistake
    question: Question | None = None
    shared: bool = False  # a question without points, which must be right for the part above to earn its own


class Exercise(NamedTuple):
    """A parsed exercise file. One without `parts` is a handout, which can be worked on but not marked."""

    source: Source
    title: str
    task: str  # with the questions
    data: Span
    parts: list[Part]
    hints: list[str]  # those that belong to no part
    lesson: str
    questions: list[Question]
    files: list[Span]  # the names under [files]
    format: int
    path: Path | None = None

    @property
    def is_old(self) -> bool:
        """Whether it was written for a release whose default law was Laplace's, and which trusted every law."""
        return self.format < 3

    @property
    def points(self) -> float:
        return sum(part.points for part in self.parts)

    def name_of(self, part: Part) -> str:
        """Return what feedback calls a part. The only part of an exercise needs no name, and gets ""."""
        if part.question:
            return f"Question `{part.label}`"
        if len(self.parts) == 1:
            return ""
        number = [id(other) for other in self.parts if not other.question].index(id(part)) + 1
        return f"Part {number} ({part.label})" if part.label else f"Part {number}"


class _Section(NamedTuple):
    word: str
    argument: str
    heading: Span
    body: Span

    @property
    def prose(self) -> str:
        """Lines are joined into paragraphs and list items, to be wrapped where they are shown; indented ones stay."""
        lines: list[str] = []
        flowing = in_item = False
        for line in self.body.text.strip("\n").rstrip().split("\n"):
            plain = bool(line.strip()) and not line[0].isspace()
            wraps = in_item and bool(line.strip()) and not _ITEM.match(line.strip())
            if item := _ITEM.match(line.rstrip()):
                lines.append(f" {item[1]}  {item[2]}")  # two columns, which wrap with a hanging indent
            elif wraps or (flowing and plain):
                lines[-1] += f" {line.strip()}"
            else:
                lines.append(line.rstrip())
            flowing, in_item = plain, bool(item) or wraps
        return "\n".join(lines)


def course() -> list[Path]:
    """Return the files of the bundled course, in their order."""
    return sorted(COURSE.glob("*.exercise"))


def course_list() -> str:
    """Return the course's numbers and titles, as lines to show."""
    lines = [f"  {path.stem.partition('-')[0]}  {load(path).title}" for path in course()]
    return "\n".join(["The course:", "", *lines])


def earlier_edition(exercise: Exercise) -> Exercise:
    """Return an exercise of the course as the last release had it. Any other exercise is returned as it is."""
    if exercise.path and exercise.path.parent == COURSE and (COURSE / "format-2" / exercise.path.name).exists():
        return load(COURSE / "format-2" / exercise.path.name)
    return exercise


def load(given: int | str | os.PathLike[str]) -> Exercise:
    """Return the exercise in a file, or the one in the course that has this number or name."""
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
    """Return the exercise that a file's text describes, or raise `LapError` at the place of its first fault."""
    source = Source(name, text.replace("\r\n", "\n").replace("\r", "\n"))
    whole: dict[str, _Section] = {}
    general = Part("", Span(source, 0, 0))  # takes the hints and mistakes that come before any solution
    parts: list[Part] = []
    seen: set[object] = set()
    for section in _sections(source):
        word, part = section.word, parts[-1] if parts else general
        _check_once(section, len(parts), seen)
        unanswered = part.question and not part.solution.text
        if word == "solution" and unanswered and _ONLY_ANSWERS.fullmatch(section.body.text):
            part.solution = section.body
        elif word == "solution":
            parts.append(Part(section.argument, section.body, advice=dict(general.advice)))
        elif word == "question":
            parts.append(Part(section.argument, general.solution, question=_question(section)))
        elif word == "choices":
            _set_choices(part.question, section)
        elif word == "hint":
            part.hints.append(section.prose)
        elif word == "mistake":
            part.advice[_mistake(section)] = section.prose
        elif word == "points" and section.argument == "shared":
            if not part.question or all(other.question for other in parts):
                raise LapError("only a question shares points, with a solution above it", section.heading)
            part.points, part.shared = 0, True
        elif word == "points":
            part.points = _points(section, bool(parts))
        else:
            whole[word] = section
    for word in ("title", "task", "data"):
        if word not in whole:
            raise LapError(f"the exercise has no `{_FORMS.get(word, f'[{word}]')}` section", Span(source, 0, 15))
    if parts and not any(part.points for part in parts):
        raise LapError("every part has 0 points; at least one must have a positive number", Span(source, 0, 15))
    questions = [part.question for part in parts if part.question]
    asked = [f"Question `{one.label}`: {one.text}\nType {one.how}." for one in questions]
    task = "\n\n".join([whole["task"].prose, *asked])
    hints = general.hints
    if not any(part.solution.text for part in parts):  # a handout
        hints, parts = [*hints, *(hint for part in parts for hint in part.hints)], []
    lesson = whole["lesson"].prose if "lesson" in whole else ""
    files = _lines(whole["files"].body) if "files" in whole else []
    title, data = whole["title"].argument, whole["data"].body
    return Exercise(source, title, task, data, parts, hints, lesson, questions, files, int(text.split(None, 3)[2]))


def handout(exercise: Exercise, files: Sequence[str]) -> str:
    """Return the file's text without its solutions, mistakes, lesson and comments, which would give answers away.

    It lists the data `files`, since students may read only those that it names, and a solution may have named some.
    """
    sections = list(_sections(exercise.source))
    kept = [f"lapdsl exercise {max(exercise.format, 2 if files else 1)}"]
    for word, _, heading, body in sections:
        if word == "data":
            kept.append(heading.text + _without_comments(body.text).rstrip())
        elif word in ("task", "question"):
            kept.append(heading.text + body.text.rstrip())
        elif word in ("title", "choices"):
            kept.append(heading.text)
    if files:
        kept.append("[files]\n" + _unheaded("\n".join(files)))
    kept += [f"[hint]\n{_unheaded(hint)}" for hint in exercise.hints]
    for part in exercise.parts:
        name = exercise.name_of(part)
        kept += [f"[hint]\n{_unheaded(f'{name}: {hint}' if name else hint)}" for hint in part.hints]
    return "\n\n".join(kept)


def _without_comments(statements: str) -> str:
    marked = "".join("\0" if token.role == "comment" else token.text for token in scan(statements))
    return re.sub(r"\n?[ \t]*\0", "", marked)  # a comment that has a line to itself takes that with it


def _unheaded(prose: str) -> str:
    """Lines that were joined may now look like a heading."""
    return _HEADING.sub(r" \g<0>", prose)


def _check_once(section: _Section, parts_before: int, seen: set[object]) -> None:
    word = section.word
    if word in ("solution", "hint"):
        return
    in_a_part = word in ("points", "choices", "mistake")
    key = (word, parts_before if in_a_part else None, section.argument if word in ("mistake", "question") else None)
    if key in seen:
        raise LapError(f"this section is given twice{' for one solution' if in_a_part else ''}", section.heading)
    seen.add(key)


def _question(section: _Section) -> Question:
    if not re.fullmatch(r"[^\W\d]\w*", section.argument) or section.argument == "tol":
        raise LapError("a label is one word other than `tol`, as in `[question: slope]`", section.heading)
    return Question(section.argument, section.prose, section.heading)


def _set_choices(question: Question | None, section: _Section) -> None:
    if question is None:
        raise LapError("choices belong to a question; put this line after one", section.heading)
    choices = tuple(choice.strip() for choice in section.argument.split(","))
    distinct = {choice.casefold() for choice in choices if choice and '"' not in choice}
    if len(choices) < 2 or len(distinct) < len(choices):
        raise LapError("give two or more different choices, without quotes: `[choices: yes, no]`", section.heading)
    question.choices = choices


def _sections(source: Source) -> Iterator[_Section]:
    text = source.text
    first = _FIRST_LINE.match(text)
    if first is None:
        message = f"this is not an exercise: the first line of one is `lapdsl exercise {VERSION}`"
        raise LapError(message, Span(source, 0, len(text)))
    if not 1 <= int(first[1]) <= VERSION:
        message = f"this exercise is in format {first[1]}, and this lapdsl reads formats 1 to {VERSION}; upgrade it"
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
    if word in _ONE_LINE:
        _check_empty(body, f"`[{word}: …]` is one line, so this text is in no section")
    elif not body.text.strip():
        raise LapError("this section is empty", heading)


def _check_empty(span: Span, message: str) -> None:
    if stray := _lines(span):
        raise LapError(message, stray[0])


def _lines(span: Span) -> list[Span]:
    """Those that are neither empty nor comments, without the spaces around them."""
    lines = re.finditer(r"^[ \t]*([^#\s](.*\S)?)", span.text, re.MULTILINE)
    return [Span(span.source, span.start + line.start(1), span.start + line.end(1)) for line in lines]


def _mistake(section: _Section) -> str:
    if section.argument not in MISTAKES:
        hint = suggest(section.argument, MISTAKES) or f"; there are {listing(MISTAKES, most=len(MISTAKES))}"
        raise LapError(f"no mistake is called `{section.argument}`{hint}", section.heading)
    return section.argument


def _points(section: _Section, after_solution: bool) -> float:
    if not after_solution:
        raise LapError("points belong to a solution; put this line after one", section.heading)
    points = float(section.argument) if re.fullmatch(r"[0-9]*\.?[0-9]+", section.argument) else math.nan
    if not math.isfinite(points):
        raise LapError("points are a positive number, as in `[points: 2]`, or 0 for practice", section.heading)
    return int(points) if points.is_integer() else points
