"""From a line of a script to the statements that it stands for."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from lapdsl.errors import LapError, Span, located
from lapdsl.result import Result, View, distinct, report
from lapdsl.runtime.calls.known import Known, Moment
from lapdsl.syntax import tree
from lapdsl.syntax.parser import parse_statement

if TYPE_CHECKING:
    from lapdsl.data.table import Table

_ONE_LINE = 80  # characters; a longer translation is shown with a statement to a line


@dataclass(frozen=True)
class Translation:
    """A line as statements that can be bound, and what is known once they have run. A statement stands for itself."""

    statements: tuple[tree.Statement, ...]
    known: Known


@dataclass(frozen=True)
class OfCall(Translation):
    """The translation of a call of R's, or of a bare expression. Each statement's source has the call as its origin."""

    call: Span
    quiet: frozenset[tree.Statement]  # those that only prepare for the next, and so show nothing
    borrows: frozenset[str]  # the fields of the session's state that are put back afterwards
    remarks: tuple[str, ...]  # on how the result differs from R's
    announced: bool  # whether the user is shown the statements

    def heading(self) -> Result | None:
        """The result that shows the translation."""
        texts = [statement.span.text for statement in self.statements]
        script = [f"In lapdsl: {'; '.join(texts)}"]
        if len(script[0]) > _ONE_LINE:
            script = ["In lapdsl:", *(f"  {text}" for text in texts)]
        lines = (*(script if self.announced else ()), *self.remarks)
        info = {"call": self.call.text, "statements": texts, "remarks": self.remarks}
        heading = report("translation", info=info, view=View(above=lines, headings=()))
        return replace(heading, line=self.call.line) if lines else None

    def shown(self, results: Mapping[tree.Statement, Result | None]) -> list[Result | None]:
        """Of the statements' results, those to show. The last has the notes of all, so none is lost or repeated."""
        notes = distinct(entry for result in results.values() if result for entry in result.notes)
        kept = [result for statement, result in results.items() if result and statement not in self.quiet]
        return [replace(result, notes=notes if result is kept[-1] else []) for result in kept]


def translate(
    node: tree.Statement,
    known: Known,
    find: Callable[[str], object],
    table: Table | None = None,
    where: tree.Node | None = None,
) -> Translation:
    """The statements that a line stands for; an error if it is a call that is not here, or has an argument that is not.

    Start a script with `Known()`, and give each line the `known` of the one before. `find` says whether a name is that
    of a statement. The current `table` and `where` are only read. Without them, what rests on the data goes unchecked.
    """
    name = node.name.name
    if not isinstance(node, tree.Bare):
        is_lone_name = not (node.target or node.children()) and name in (*known.models, *known.aliases, known.frame)
        if not is_lone_name or find(name):
            return Translation((node,), known.after(node))
        node = tree.Bare(node.span, None, node.name, None, (node.name,), ())
    from lapdsl.runtime.calls.draft import Draft
    from lapdsl.runtime.calls.table import write_line

    if _is_own_statement(node, find):
        statement = parse_statement(node.span)
        return Translation((statement,), known.after(statement))
    draft = Draft(known, Moment(table, where))
    with located(node.span):
        write_line(node, draft)
    lines = draft.finished()
    source = node.span.source._replace(text="; ".join(line.text for line in lines), origin=node.span)
    statements, start = [], 0
    for line in lines:
        try:
            statements.append(parse_statement(Span(source, start, start + len(line.text))))
        except LapError as error:
            raise LapError(f"this would be `{line.text[:80]}`, and {error.message}", node.span) from None
        start += len(line.text) + 2
    quiet = frozenset(statement for statement, line in zip(statements, lines, strict=True) if line.quiet)
    remarks = tuple(dict.fromkeys(draft.remarks))
    return OfCall(tuple(statements), draft.known, node.span, quiet, frozenset(draft.borrows), remarks, draft.announced)


def _is_own_statement(node: tree.Statement, find: Callable[[str], object]) -> bool:
    """Whether a bare line is one of our statements with no space after its name, as `where(x > 1) & ok` is.

    `summary(m)`, `table(a) / 2`, `g <- factor(g)` and `data$x` start with such a name, and are R all the same.
    """
    from lapdsl.data.expressions.functions import FUNCTIONS
    from lapdsl.runtime.calls.table import CALLS, is_call

    name, has_more = node.name.name, len(node.children()) > 1
    if not name or (is_call(node.arguments[0]) and not has_more):
        return False
    has_frames = any(isinstance(part, tree.Part) for part in node.walk())
    is_frame = node.span.source.text.startswith("$", node.name.span.end)
    is_computed_with = name in CALLS and name not in ("print", "plot") and not has_more
    is_column = name in FUNCTIONS and (node.target or has_frames)
    return not (is_frame or is_computed_with or is_column) and bool(find(name))
