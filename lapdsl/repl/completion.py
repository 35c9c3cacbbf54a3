"""What could be typed in a context: read from the statements' declarations and the session's state."""

import os
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Literal, NamedTuple

from lapdsl.data.bundled import CREDITS
from lapdsl.data.expressions.functions import FUNCTIONS
from lapdsl.data.table import Factor, Table
from lapdsl.repl.context import Context, context_at
from lapdsl.report.characters import visible
from lapdsl.runtime import manual
from lapdsl.runtime.calls.table import CALLS
from lapdsl.runtime.declare import Declaration
from lapdsl.runtime.state import State
from lapdsl.statements import declarations
from lapdsl.syntax.deparse import quote_name

_MOST = 200


class Choice(NamedTuple):
    """`text` replaces the last `replaces` characters before the cursor."""

    text: str
    replaces: int
    about: str


class Names(NamedTuple):
    """All that can be named at some point of a session, or of a script that has not been run."""

    table: Table | None
    models: Mapping[str, str]  # each with a line about it
    coefficients: Sequence[str] = ()
    folder: Path | None = None  # where paths start; without one, no file is offered
    unread: Container[str] = ()  # the columns of which only the name is known
    frame: str | None = None  # what R's calls name the data, as the `d` of `d$x`


class _Candidate(NamedTuple):
    """A `word` is typed as it is, a `name` may need backticks, a `string` needs quotes, and a `folder` stays open."""

    value: str
    about: str = ""
    form: Literal["word", "name", "string", "folder"] = "word"
    suffix: str = ""


def complete(text: str, state: State, commands: Mapping[str, str] = {}, files: bool = True) -> list[Choice]:
    """The choices at the end of `text`. `commands` are further first words, each with a line about it."""
    models = {name: model.formula.text for name, model in state.models.items()}
    coefficients = state.current.matrix.names if state.current else ()
    names = Names(state.table, models, coefficients, Path() if files else None, frame=state.known.frame)
    return choices_among(text, names, commands)


def choices_among(text: str, names: Names, commands: Mapping[str, str] = {}) -> list[Choice]:
    """The same, where there is no session."""
    context = context_at(text)
    typed = context.prefix.casefold()
    choices: dict[str, Choice] = {}
    candidates = _Finder(context, names).candidates(commands)
    for candidate in islice((each for each in candidates if each.value.casefold().startswith(typed)), _MOST):
        spelled = _spell(candidate, context.quote)
        if spelled and visible(spelled) == spelled:
            choices.setdefault(spelled, Choice(spelled, len(context.quote + context.prefix), visible(candidate.about)))
    return list(choices.values())


def _spell(candidate: _Candidate, quote: str) -> str | None:
    """The candidate as it must be typed; None if it cannot follow the opening `quote`."""
    value = candidate.value
    if candidate.form == "word":
        return None if quote else value + candidate.suffix
    if candidate.form == "name":
        if quote in ("'", '"') or "`" in value:
            return None
        return (f"`{value}`" if quote else quote_name(value)) + candidate.suffix
    mark = next((mark for mark in (quote, '"', "'") if mark and mark not in value), None)
    if quote == "`" or mark is None:
        return None
    return mark + value + (mark if candidate.form == "string" else "")


class _Finder:
    def __init__(self, context: Context, names: Names) -> None:
        self.context = context
        self.names = names
        self.columns = {} if names.table is None else names.table.columns
        self.known = declarations()

    def candidates(self, commands: Mapping[str, str]) -> Iterator[_Candidate]:
        context = self.context
        if context.slot == "statement":
            for name, each in self.known.items():
                if " " not in name and (each.names_model or not context.assigning):
                    yield _Candidate(name, manual.summary(each))
            yield from (_Candidate(name, about) for name, about in commands.items() if not context.assigning)
            if not any(name.startswith(context.prefix) for name in (*self.known, *commands)):
                yield from (_Candidate(name, form.example, suffix="(") for name, form in CALLS.items())
                yield from self._operands(False)
            return
        two_words = self.known.get(" ".join([context.statement, *context.names[:1]])) if context.names else None
        declaration = two_words or self.known.get(context.statement)
        if context.slot == "argument" and (declaration is None or (context.called and context.statement in CALLS)):
            yield from self._in_call()
            return
        if declaration is None or context.slot == "nothing":
            return
        starting = context.first and len(context.names) == bool(two_words)
        if context.slot == "value":
            yield from self._values(declaration)
        elif (context.slot == "argument" or starting) and declaration.count[1] != 0:
            yield from self._arguments(declaration, starting)
            if starting and not declaration.count[0]:
                yield from self._options(declaration)
        elif "topic" in declaration.takes:
            yield from self._second_words(context.names[0] if context.first else "")
        else:
            yield from self._options(declaration)

    def _arguments(self, declaration: Declaration, starting: bool) -> Iterator[_Candidate]:
        context, takes = self.context, set(declaration.takes)
        if context.compared and (levels := list(self._levels(context.compared))):
            yield from levels
            return
        if starting:
            yield from map(_Candidate, declaration.words)
            yield from self._second_words(declaration.name)
        if "topic" in takes:
            yield from (_Candidate(name, manual.summary(each)) for name, each in self.known.items() if " " not in name)
            yield from (_Candidate(name, article.title) for name, article in manual.topics().items())
        if "model" in takes and (starting or context.after_comma):
            yield from self._models()
        if "dataset" in takes:
            yield from (_Candidate(name, "bundled data") for name in CREDITS)
        if "path" in takes and (context.quote or takes <= {"path", "dataset"}):
            yield from self._paths()
        if "coef(" in declaration.example and context.function != "coef":
            # Such a statement computes with a model's numbers, where columns have no meaning.
            yield _Candidate("coef", 'a coefficient, as in coef("x")', suffix="(")
        elif starting and declaration.free and "expression" in takes:
            return  # `let` starts with a name of the user's own
        elif takes & {"formula", "expression"}:
            yield from self._operands("formula" in takes)
        elif "column" in takes:
            yield from self._columns()

    def _in_call(self) -> Iterator[_Candidate]:
        """In one of R's calls, or in an expression that stands alone."""
        context = self.context
        if context.statement.startswith("read") and context.quote in ("'", '"'):
            yield from self._paths()
        elif context.statement in (*CALLS, *FUNCTIONS, self.names.frame):
            yield from list(self._levels(context.compared or "")) or (*self._operands(True), *self._models())

    def _second_words(self, first: str) -> Iterator[_Candidate]:
        for name, each in self.known.items():
            if name.startswith(f"{first} "):
                yield _Candidate(name.partition(" ")[2], manual.summary(each))

    def _options(self, declaration: Declaration) -> Iterator[_Candidate]:
        given = self.context.given
        for option in declaration.options.values():
            if option.name not in given:
                yield _Candidate(option.name, option.help, suffix="=")
        if declaration.free:
            for column in self._columns():
                if column.value not in given and column.value not in declaration.options:
                    yield column._replace(suffix="=")

    def _values(self, declaration: Declaration) -> Iterable[_Candidate]:
        context = self.context
        option = declaration.options.get(context.option or "")
        if option is None:
            if not declaration.free:
                return ()
            # A free option named after a factor takes its levels, as in `predict`; `let` takes an expression.
            levels = list(self._levels(context.compared or context.option or ""))
            return levels or self._operands(False)
        match option.kind.removesuffix("s"):
            case "choice":
                return (_Candidate(choice, "default" if choice == option.default else "") for choice in option.choices)
            case "flag":
                return map(_Candidate, ("true", "false"))
            case "count" if option.low is not None and option.high is not None and option.high - option.low < 10:
                return (_Candidate(str(count)) for count in range(int(option.low), int(option.high) + 1))
            case "column":
                return self._columns()
            case "model":
                return self._models()
            case "path":
                return self._paths()
            case "level":
                return (level for name in context.names for level in self._levels(name))
            case "expression":
                return self._operands(False)
        return ()

    def _operands(self, in_formula: bool) -> Iterator[_Candidate]:
        if self.context.function == "coef":
            yield from (_Candidate(term, "coefficient", "string") for term in self.names.coefficients)
            return
        yield from self._columns()
        if self.context.prefix:  # on an empty word they would bury the columns
            signatures = {name: signature for name, (signature, _) in FUNCTIONS.items()}
            for name, signature in sorted((signatures | ({"offset": "x"} if in_formula else {})).items()):
                yield _Candidate(name, f"{name}({signature})", suffix="(")

    def _columns(self) -> Iterator[_Candidate]:
        for name, column in self.columns.items():
            about = f"factor, {len(column.levels)} levels" if isinstance(column, Factor) else "number"
            yield _Candidate(name, "column" if name in self.names.unread else about, "name")

    def _levels(self, name: str) -> Iterator[_Candidate]:
        column = self.columns.get(name)
        if isinstance(column, Factor):
            for level in column.levels:
                yield _Candidate(level, f"level of {name}", "word" if column.logical else "string")

    def _models(self) -> Iterator[_Candidate]:
        return (_Candidate(name, about, "name") for name, about in self.names.models.items())

    def _paths(self) -> Iterator[_Candidate]:
        if self.names.folder is None:
            return
        typed = self.context.prefix
        begun = os.path.basename(typed)
        folder = typed[: len(typed) - len(begun)]
        try:
            listed = os.scandir(self.names.folder / os.path.expanduser(folder))
            entries = sorted((entry.name, entry.is_dir()) for entry in listed)
        except (OSError, ValueError):
            return
        for name, is_folder in entries:
            if begun.startswith(".") or not name.startswith("."):
                yield (
                    _Candidate(f"{folder}{name}/", "", "folder")
                    if is_folder
                    else _Candidate(folder + name, "", "string")
                )
