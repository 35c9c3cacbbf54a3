"""The faults in what a statement names: columns, functions, models and files.

What may stand in each place is read from the statement's declaration, so a new statement is checked as it is.
"""

from collections.abc import Callable, Iterator
from heapq import nlargest
from pathlib import Path
from typing import Any

from lapdsl.data.expressions import functions
from lapdsl.data.expressions.arguments import Arguments
from lapdsl.data.expressions.evaluate import Scope
from lapdsl.data.table import Table
from lapdsl.editor.outline import Outline
from lapdsl.editor.rehearsal import call_of, place_of
from lapdsl.errors import LapError
from lapdsl.formula.algebra import MAX_WIDE, Expansion, is_dot
from lapdsl.runtime.binding import Bound
from lapdsl.runtime.state import State
from lapdsl.statements.session.save import format_of
from lapdsl.syntax import tree
from lapdsl.wording import listing, suggest

_OF_RESULTS = ("estimate", "expect")  # whose expressions name coefficients and the keys of a result, and not columns
_OF_COLUMNS = ("weights", "spread", "drop", "keep")  # the options whose expressions are known to name columns
_OF_ANOTHER_TABLE = ("their",)
_NEED_A_MODEL = ("summary", "anova", "confint", "drop1", "add1", "means", "predict", "step", "groups")
_READ_BY_THEIR_STATEMENT = ("offset", "cbind", "Error", "strata", "table", "cor", "cov")  # with arguments of their own
_WORDS = ("use", "method", "useNA", "type")  # a function's arguments that are words, which need no quotes
_MOST_COMPARED = 1_000  # columns, in the search for one that is spelled alike


def faults_in_names(bound: Bound, outline: Outline, folder: Path | None) -> list[LapError]:
    """One fault for each name that is certainly wrong."""
    names = _Names(bound, outline, folder)
    names.check()
    return names.faults


def files_written(bound: Bound, folder: Path | None) -> set[Path]:
    """The files that a statement writes."""
    places = (place_of(node.value, folder) for node, is_written in _paths(bound) if is_written)
    return {place for place in places if place}


def _paths(bound: Bound) -> Iterator[tuple[tree.String, bool]]:
    """The files that a statement names, and whether it writes each: `save` and `to=` do."""
    node, declaration = bound.node, bound.declaration
    places: list[tuple[tree.Node | None, bool]] = []
    for argument in map(tree.ungrouped, node.arguments) if "path" in declaration.takes else ():
        places.append((argument.left if isinstance(argument, tree.Tilde) else argument, node.name.name == "save"))
    for keyword in node.options:
        if (option := declaration.options.get(keyword.key.name)) and option.kind == "path":
            places.append((keyword.value, option.name == "to"))
    return ((place, writes) for place, writes in places if isinstance(place, tree.String) and not place.triple)


def _is_constant(node: tree.Name) -> bool:
    try:
        Scope(Table({})).value(node)
    except LapError:
        return False
    return True


class _Names:
    def __init__(self, bound: Bound, outline: Outline, folder: Path | None) -> None:
        self.bound, self.outline, self.folder = bound, outline, folder
        self.declaration = declaration = bound.declaration
        self.faults: list[LapError] = []
        models: dict[str, Any] = dict.fromkeys(outline.models)
        self.call = call_of(bound, State(models=models), folder)
        is_of_model = "model" in declaration.takes or any(one.kind == "model" for one in declaration.options.values())
        self.tables = (outline.data, *outline.fitted) if is_of_model else (outline.data,)
        self.made: set[str] = set()  # by the earlier parts of a `let`

    def check(self) -> None:
        node, name = self.bound.node, self.declaration.name
        for argument in node.arguments:
            self._argument(tree.ungrouped(argument))
        for keyword in node.options:
            self._option(keyword)
        for path, is_written in _paths(self.bound) if name not in ("data", "join") else ():  # reading those says more
            self._file(path, is_written)
        if name in _NEED_A_MODEL and self.outline.knows_models and not self.outline.fitted and not self.faults:
            self._attempt(self.call.current_model)

    def _attempt(self, check: Callable[..., object], *arguments: object) -> None:
        """Call one of a run's own checks, and keep its fault."""
        try:
            check(*arguments)
        except LapError as error:
            self.faults.append(error)

    def _argument(self, node: tree.Node) -> None:
        declaration, takes = self.declaration, set(self.declaration.takes)
        if isinstance(node, tree.Tilde):
            if "formula" in takes:
                self._attempt(Expansion(lambda _: ((), True), MAX_WIDE).expand, node.right)
            self._expression(node, in_formula=True)
        elif isinstance(node, tree.Name) and node.name in declaration.words:
            return
        elif "model" in takes and not takes & {"column", "expression"}:
            for part in node.items if isinstance(node, tree.Vector) else (node,):
                self._model(part)
        elif takes & {"column", "expression"} and not takes & {"model"} and declaration.name not in _OF_RESULTS:
            self._expression(node)
        elif declaration.name == "plot" and isinstance(node, tree.Name):
            self._kind_of_plot(node)

    def _option(self, keyword: tree.Keyword) -> None:
        name = keyword.key.name
        if self.bound.free.get(name) is keyword:
            if self.declaration.name == "let":
                self._expression(keyword.value)
                self.made.add(name)
            elif self.declaration.name in ("means", "predict") and name not in self.declaration.options:
                self._column(keyword.key)
            return
        kind = self.declaration.options[name].kind
        if kind == "model":
            self._model(keyword.value)
        elif kind in ("column", "columns") and name not in _OF_ANOTHER_TABLE:
            self._expression(keyword.value)
        elif kind == "expression" and name in _OF_COLUMNS:
            self._expression(keyword.value, in_formula=True)

    def _expression(self, whole: tree.Node, in_formula: bool = False) -> None:
        """Check the columns and the functions, from left to right."""
        stack = [whole]
        while stack:
            node = stack.pop()
            parts = node.children()
            if isinstance(node, tree.Name) and not (in_formula and is_dot(node)):
                self._column(node)
            elif isinstance(node, tree.Apply):
                parts = self._function(node)
            stack.extend(reversed(parts))

    def _function(self, node: tree.Apply) -> tuple[tree.Node, ...]:
        """Check a function's name and the form of its arguments. Returns those that are expressions."""
        name, scope = node.function.name, Scope(self.outline.data.table)
        if name in functions.OF_MODELS:
            for argument in node.arguments[:1]:
                self._model(argument)
            return ()
        if name in ("cor", "cov") and len(node.arguments) > 2:
            return node.arguments[:2]
        if name not in _READ_BY_THEIR_STATEMENT:
            if name not in functions.FUNCTIONS:
                self._attempt(functions.call, node, scope)  # which fails before it works anything out
                return ()
            self._attempt(Arguments.match, node, scope, functions.FUNCTIONS[name][0])
        return (*node.arguments, *(keyword for keyword in node.keywords if keyword.key.name not in _WORDS))

    def _column(self, node: tree.Name) -> None:
        name = node.name
        if name in self.made or any(data.may_have(name) for data in self.tables):
            return
        if name == "row" and ("formula" in self.declaration.takes or self.declaration.name == "groups"):
            return  # as in `(1 | row)`
        table = self.outline.data.table
        if "path" in self.declaration.takes and name.lower().endswith((".csv", ".tsv", ".gz", ".parquet")):
            self.faults.append(LapError(f'no column `{name}`; a path goes in quotes: "{name}"', node.span))
        elif len(table.columns) <= _MOST_COMPARED:
            self._attempt(Scope(table).value, node)  # a constant, such as `pi`, passes
        elif not _is_constant(node):
            near = nlargest(_MOST_COMPARED, table.columns, key=lambda other: sum(map(str.__eq__, other, name)))
            hint = suggest(name, near) or f"; the columns are {listing(table.columns)}"
            self.faults.append(LapError(f"no column `{name}`{hint}", node.span))

    def _model(self, node: tree.Node) -> None:
        outline = self.outline
        if isinstance(node, tree.Name) and outline.knows_models and not outline.may_have_model(node.name):
            self._attempt(self.call.model, node)

    def _kind_of_plot(self, node: tree.Name) -> None:
        name, kinds = node.name, self.declaration.words
        message = f"no plot `{name}`{suggest(name, kinds) or f'; there are {listing(kinds)}'}"
        if name in self.outline.models:
            message = f"`{name}` is a model; write `plot model={name}`"
        elif name in self.outline.data.table.columns:
            message = f"`{name}` is a column; write `plot {node.span.text} ~ 1`"
        self.faults.append(LapError(message, node.span))

    def _file(self, node: tree.String, is_written: bool) -> None:
        place = place_of(node.value, self.folder)
        if place is None or place in self.outline.written or self.outline.is_blind:
            return
        if "model" in self.declaration.takes and self.outline.may_have_model(node.value):
            return  # as in `check "full"`
        if is_written:
            self._attempt(self.call.path_to_write, node.value, node.span)
            if self.declaration.name == "save":
                self._attempt(format_of, node)
        elif "{" not in node.value:  # which would stand for a file for each sample
            self._attempt(self.call.path_to_read, node.value, node.span)
