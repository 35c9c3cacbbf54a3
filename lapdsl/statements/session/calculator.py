"""The `print` statement: a line of text, or the value of an expression."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from lapdsl.data.convert import as_labels, labels_of
from lapdsl.data.expressions import summaries
from lapdsl.data.expressions.arguments import Arguments
from lapdsl.data.expressions.evaluate import columns_in, select_rows
from lapdsl.data.expressions.functions import FUNCTIONS, OF_MODELS
from lapdsl.data.selection import expand_columns, unused_name
from lapdsl.data.table import Column, Dates, Numeric, Table
from lapdsl.data.tidying.descriptives import cross_counts, levels_counted
from lapdsl.errors import LapError
from lapdsl.explanation import tables
from lapdsl.result import Heading, Result, View, note, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.scope import SessionScope, where_lines
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import number_label

_DIGITS = 7  # as R prints
_MOST_VALUES = 200_000


@statement(
    "print",
    topic="session",
    usage='print "text" | print EXPRESSION, ...',
    example='print "Table 1"\ndata sim1\nprint mean(y), sd(y)\nprint table(treatment)',
    takes=("text", "expression"),
    count=(1, None),
    keeps_last=True,
    explain=tables.calculation,
)
def _print(call: Call) -> Outcome:
    """Show a line of text among the results, or work out expressions over the rows that `where` keeps.

    Text in triple quotes may run over several lines, and leaves the last result as it is. A calculation becomes the
    last result, with its answer as `value`. Besides the functions of `let` there are `table(a, b)` for counts, and
    `cor(CpG1:CpG9)` for a matrix.
    """
    nodes = [tree.ungrouped(node) for node in call.arguments]
    if len(nodes) == 1 and isinstance(nodes[0], tree.String):
        text = nodes[0].value.strip("\n")
        return call.state, report("print", info={"text": text}, view=View(above=(text,)))
    table = call.state.table or Table({})
    for node in nodes:
        if isinstance(node, tree.Name) and node.name in call.state.models and node.name not in table.columns:
            raise LapError(
                f"`print` shows text and numbers; to see this model, type `summary {node.span.text}`", node.span
            )
    scope = SessionScope(table, select_rows(call.state.where, table), call=call)
    result = _calculated(nodes, scope)
    if any(columns_in(node, table) or _calls(node, OF_MODELS) for node in nodes):
        view = replace(result._view, above=(*where_lines(call), *result._view.above))
        facts = {"n": len(scope), "where": call.state.where and deparse(call.state.where)}
        result = replace(result, info=result.info | facts, _view=view)
    return replace(call.state, last=result), result


def _calls(node: tree.Node, functions: tuple[str, ...]) -> bool:
    return any(isinstance(part, tree.Apply) and part.function.name in functions for part in node.walk())


def _calculated(nodes: list[tree.Node], scope: SessionScope) -> Result:
    node = nodes[0]
    if len(nodes) > 1:
        return _several(nodes, scope)
    if isinstance(node, tree.Apply) and node.function.name == "table":
        return _counts(node, scope)
    if isinstance(node, tree.Apply) and node.function.name in ("cor", "cov") and _lists_columns(node):
        return _matrix(node, scope)
    value, text = scope.value(node), deparse(node)
    _check_size(scope.call, len(value))
    values = _plain(value)
    if len(values) == 1:
        shown = _spelled(values[0])
        return report("print", (), {"expression": text, "value": values[0], "text": shown}, (), View(above=(shown,)))
    rows: list[dict[str, Any]] = [{"value": _cell(each)} for each in values]
    headings = [Heading("value", text, "number" if type(value) is Numeric else "text")]
    if isinstance(node, tree.Apply) and node.function.name == "quantile":
        listed = summaries.probabilities(Arguments.match(node, scope, FUNCTIONS["quantile"][0]))
        rows = [{"probability": probability, **row} for probability, row in zip(listed, rows, strict=True)]
        headings.insert(0, Heading("probability", "Probability"))
    return report("print", rows, {"expression": text, "value": values}, view=View(headings=tuple(headings)))


def _several(nodes: list[tree.Node], scope: SessionScope) -> Result:
    """One row for each expression; or with text among them, one line."""
    values = []
    for node in nodes:
        value = scope.value(node)
        if len(value) != 1:
            cure = "give it a `print` of its own, or see columns side by side with `show a, b`"
            raise LapError(f"`{node.span.text}` has {len(value):,} values; {cure}", node.span)
        values += _plain(value)
    texts = [deparse(node) for node in nodes]
    if any(isinstance(node, tree.String) for node in nodes):
        line = " ".join(map(_spelled, values))
        answers = [value for node, value in zip(nodes, values, strict=True) if not isinstance(node, tree.String)]
        info = {"expression": ", ".join(texts), "value": answers[0] if len(answers) == 1 else answers, "text": line}
        return report("print", (), info, view=View(above=(line,)))
    rows = [{"expression": text, "value": _cell(value)} for text, value in zip(texts, values, strict=True)]
    view = View(headings=(Heading("expression", "Expression", "text"), Heading("value", "Value", "text")))
    return report("print", rows, {"expression": ", ".join(texts), "value": values}, view=view)


def _counts(node: tree.Apply, scope: SessionScope) -> Result:
    """R's `table`. The last of several factors runs across."""
    given = Arguments.match(node, scope, "..., useNA?")
    use = summaries.choice(given, "useNA", ("no", "ifany", "always"))
    names: list[str] = []
    factors = []
    for part in expand_columns(given.several, scope.table):
        names.append(unused_name(_name(part), [*names, "n"]))
        factors.append(levels_counted(scope.column(part), use))
    shape = [len(factor.levels) for factor in factors]
    _check_size(scope.call, math.prod(shape))
    counts = cross_counts([factor.codes for factor in factors], shape)
    if not counts.sum():
        raise LapError("no row has a value in all of these, so there is nothing to count", node.span)

    down = len(factors) - 1 or 1
    across = factors[-1].levels if len(factors) > 1 else ("n",)
    keys = [unused_name(level, [*names, *across]) if level in names[:down] else level for level in across]
    combinations = product(*(factor.levels for factor in factors[:down]))
    rows = [
        dict(zip([*names[:down], *keys], [*labels, *row], strict=True))
        for labels, row in zip(combinations, counts.reshape(-1, len(across)).tolist(), strict=True)
    ]
    headings = [Heading(name, name, "text") for name in names[:down]]
    headings += [Heading(key, level, "count") for key, level in zip(keys, across, strict=True)]
    notes = []
    if lost := len(scope) - int(counts.sum()):
        cure = f'`{node.span.text[:-1]}, useNA="ifany")` counts them'
        notes.append(note("dropped", f"{lost:,} of {len(scope):,} rows lack a value and were left out; {cure}."))
    above = (f"Counts, with {names[-1]} across",) if len(factors) > 1 else ()
    info = {"expression": deparse(node), "value": counts}
    return report("print", rows, info, notes, View(above=above, headings=tuple(headings)))


def _lists_columns(node: tree.Apply) -> bool:
    return len(node.arguments) == 1 and not any(keyword.key.name in ("x", "y") for keyword in node.keywords)


def _matrix(node: tree.Apply, scope: SessionScope) -> Result:
    given = Arguments.match(node, scope, FUNCTIONS[node.function.name][0].replace("x, y", "..."))
    parts = {_name(part): part for part in expand_columns(given.several, scope.table)}
    if len(parts) < 2:
        function = node.function.name
        raise LapError(f"`{function}` takes two columns, or a range as in `{function}(CpG1:CpG9)`", node.span)
    _check_size(scope.call, len(parts) ** 2)
    with np.errstate(all="ignore"):
        matrix = summaries.association(given, [summaries.numbers_of(given, part) for part in parts.values()])
    label = unused_name("variable", parts)
    rows = [{label: name, **dict(zip(parts, row, strict=True))} for name, row in zip(parts, matrix, strict=True)]
    headings = (Heading(label, "", "text"), *(Heading(name, name) for name in parts))
    return report("print", rows, {"expression": deparse(node), "value": matrix}, view=View(headings=headings))


def _name(node: tree.Node) -> str:
    return node.name if isinstance(node, tree.Name) else deparse(node)


def _check_size(call: Call, count: int) -> None:
    call.limit("rows", count)
    if count > _MOST_VALUES:
        raise LapError(f"this has {count:,} values, and `print` takes {_MOST_VALUES:,}; try `describe` or `show`")


def _plain(column: Column) -> list[Any]:
    if isinstance(column, Dates):
        return labels_of(as_labels(column))
    if isinstance(column, Numeric):
        return list(column.values.tolist())
    if column.logical:
        return [None if code < 0 else bool(code) for code in column.codes.tolist()]
    return labels_of(column)


def _cell(value: Any) -> Any:
    """A finite number as it is; anything else as R spells it, since a result's rows hold no infinities."""
    return value if isinstance(value, float) and math.isfinite(value) else _spelled(value)


def _spelled(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "NA"
    if not isinstance(value, float):
        return str(value)
    keeps_all = math.isfinite(value) and 10**_DIGITS <= abs(value) < 1e15  # no digit before the point is rounded away
    return number_label(round(value) if keeps_all else float(f"{value:.{_DIGITS}g}"))
