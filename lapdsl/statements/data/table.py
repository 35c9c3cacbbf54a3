"""The `table` statement: counts and shares of one or two columns, and their test."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.data.convert import as_numbers
from lapdsl.data.expressions.evaluate import select_rows
from lapdsl.data.selection import expand_columns, unused_name
from lapdsl.data.tidying.descriptives import levels_counted
from lapdsl.errors import LapError
from lapdsl.explanation import counts as explanation
from lapdsl.inference import contingency
from lapdsl.inference.contingency import Tested
from lapdsl.report.grid import round_half_up
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import DRAWS, LEVEL, SEED, Option
from lapdsl.runtime.scope import SessionScope, where_lines
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.syntax.values import number_of
from lapdsl.wording import counted, listing

_MOST_CELLS = 10_000
_TESTING = ("test", "expected", "alternative", "level", "draws")
_TEST_KEYS = ("statistic", "df", "law_p_value", "p_value")
_KEYS = (*_TEST_KEYS, "total", "count", "share", "expected", "mc_error", "estimate", "lower", "upper", "n", "test")
_SHARES = ("row", "column", "total", "none")


class _Counts(NamedTuple):
    """A table with one dimension for each name. `lost` rows were left out."""

    cells: Floats
    names: list[str]
    levels: list[tuple[str, ...]]
    lost: int = 0


@statement(
    "table",
    topic="data",
    usage="table COLUMN [, COLUMN]\ntable [COUNT, ...], ...",
    example="data penguins\ntable species, sex\ntable [12, 5], [3, 9] test=chisq",
    takes=("column", "expression"),
    count=(1, None),
    options=(
        Option("weights", "expression", "a column that says how many cases each row stands for"),
        Option("share", "choice", "what each count of two columns is a percentage of", "row", _SHARES),
        Option("missing", "choice", "whether a missing value is left out, or is a level", "drop", ("drop", "keep")),
        Option(
            "test",
            "choice",
            "`yates` is `chisq` with a continuity correction on 1 df, `lr` the deviance, and `fisher` is `exact`",
            choices=("chisq", "yates", "lr", "exact", "fisher", "none"),
        ),
        Option("expected", "numbers", "for one column: the shares to test against, or a ratio such as [3, 1]", low=0),
        Option(
            "alternative",
            "choice",
            "on 1 df: whether the first count is `less` or `greater` than expected",
            "two.sided",
            ("two.sided", "less", "greater"),
        ),
        LEVEL._replace(help="the confidence level of an exact test's interval, on 1 df"),
        DRAWS._replace(help="find P from this many random tables with the same totals"),
        SEED,
    ),
    explain=explanation.table,
)
def _table(call: Call) -> Outcome:
    """Count the rows at each level of a column, or of two, and test whether the two are independent.

    Counts may be typed instead, with a list for each row. The last row has the totals and the test. That is Pearson's
    χ² if every expected count is at least 10, or on 1 df 1,000, and otherwise Fisher's exact test, which for a 2 × 2
    table gives the odds ratio too. An exact test lists at most 4 million partial tables, or on 1 df 200,000 whole ones;
    beyond that its P comes from 9,999 random tables. One column is tested only if you give `expected` or `test`.
    """
    counts = _typed(call) if all(map(_is_typed, call.arguments)) else _counted(call)
    if not counts.cells.any():
        raise LapError("there is nothing to count: no row has a value in all of these, or every count is 0")
    if call.given("share") and len(counts.names) == 1:
        raise LapError("`share` is for two columns; one column's shares are of its total", call.span("share"))
    tested, untested = _tested(call, counts)
    notes = []
    if counts.lost:
        message = f"For want of a value, this leaves out {counted(counts.lost, 'row')}; `missing=keep` counts all."
        notes.append(note("dropped", message))
    return call.state, _result(call, counts, tested, untested, [*notes, *_small_counts(tested)])


def _is_typed(node: tree.Node) -> bool:
    return isinstance(node, tree.Vector) and bool(node.items) and number_of(node.items[0]) is not None


def _typed(call: Call) -> _Counts:
    for option in ("weights", "missing"):
        if call.given(option):
            raise LapError(f"`{option}` is for columns, and these counts are typed; leave it out", call.span(option))
    count = Option("table", "counts", "", low=0, high=contingency.MOST_COUNTED)
    rows = [count.read(node) for node in call.arguments]
    for row, node in zip(rows, call.arguments, strict=True):
        if len(row) != len(rows[0]):
            raise LapError(f"this row has {len(row):,} counts, and the first has {len(rows[0]):,}", node.span)
    cells = np.array(rows[0] if len(rows) == 1 else rows, dtype=float)
    _check_size(cells.shape)
    levels = [tuple(map(str, range(1, size + 1))) for size in cells.shape]
    return _Counts(cells, ["row", "column"] if cells.ndim == 2 else ["class"], levels)


def _counted(call: Call) -> _Counts:
    table = call.table
    scope = SessionScope(table, select_rows(call.state.where, table), call=call)
    nodes = expand_columns(call.arguments, table)
    if formula := next((node for node in nodes if isinstance(node, tree.Tilde)), None):
        raise LapError("`table` takes columns, as in `table a, b`, and not a formula", formula.span)
    if len(nodes) > 2:
        cure = f"`print table({', '.join(map(deparse, nodes[:6]))})` counts more, with no test"
        raise LapError(f"`table` takes one column or two; {cure}", nodes[2].span)
    missing = "ifany" if call.options["missing"] == "keep" else "no"
    factors = [levels_counted(scope.column(node), missing) for node in nodes]
    shape = [len(factor.levels) for factor in factors]
    _check_size(shape)
    known = ~np.any([factor.missing for factor in factors], axis=0)
    places = np.ravel_multi_index([factor.codes[known] for factor in factors], [max(size, 1) for size in shape])
    weights = _weights(call.options["weights"], scope, known) if call.given("weights") else None
    cells = np.bincount(places, weights, math.prod(shape)).reshape(shape).astype(float)
    names = [node.name if isinstance(node, tree.Name) else deparse(node) for node in nodes]
    return _Counts(cells, names, [factor.levels for factor in factors], int((~known).sum()))


def _weights(node: tree.Node, scope: SessionScope, known: Bools) -> Floats:
    node = tree.Name(node.span, node.value, quoted=True) if isinstance(node, tree.String) else node
    weights = as_numbers(scope.column(node), node.span)
    if (bad := np.flatnonzero(known & ~((weights >= 0) & (weights < 1e15)))).size:
        found = "none" if np.isnan(weights[bad[0]]) else f"{weights[bad[0]]:g}"
        message = f"a count must be 0 or a positive number of ordinary size, but {scope.place(int(bad[0]))} has {found}"
        raise LapError(message, node.span)
    if scope.call.options["test"] != "none" and (split := np.flatnonzero(known & (weights % 1 != 0))).size:
        found = f"{scope.place(int(split[0]))} has {weights[split[0]]:g}"
        raise LapError(f"a test needs whole counts, but {found}; `test=none` gives the sums and shares", node.span)
    return weights[known]


def _check_size(shape: Sequence[int]) -> None:
    if math.prod(shape) > _MOST_CELLS:
        size = " × ".join(f"{length:,}" for length in shape)
        cure = "is a column an ID, or a measurement? `cut(x, 3)` makes groups of one"
        raise LapError(f"this table would have {size} cells, and the limit is {_MOST_CELLS:,}; {cure}")


def _tested(call: Call, counts: _Counts) -> tuple[Tested | None, tuple[str, ...]]:
    """The test that the call asks for; or None, with any line that says why there is none."""
    options, one_way = call.options, len(counts.names) == 1
    asked = [option for option in _TESTING if call.given(option)]
    if options["test"] == "none" and len(asked) > 1:
        raise LapError(f"`{asked[1]}` does nothing with `test=none`; leave one out", call.span(asked[1]))
    if options["test"] == "none" or (one_way and not asked):
        return None, ()
    shares = None
    if options["expected"]:
        if not one_way:
            raise LapError("`expected` goes only with one column", call.span("expected"))
        if len(options["expected"]) != len(counts.cells):
            raise LapError(f"`expected` gives one share for each of {listing(counts.levels[0])}", call.span("expected"))
        shares = np.array(options["expected"]) / max(options["expected"])
        if shares.min() < 1e-100:
            raise LapError("these shares differ too much to compute with", call.span("expected"))
        shares /= shares.sum()
    test = "exact" if options["test"] == "fisher" else options["test"]
    draws = call.draws(0) or None
    cells = np.minimum(counts.cells, contingency.MOST_COUNTED + 1).astype(np.int64)
    tested = contingency.tested(cells, call.rng, test, shares, options["alternative"], options["level"], draws)
    if tested is None:
        why = "a test needs two levels" if one_way else "a test needs counts in two rows and in two columns"
        if asked:
            raise LapError(why, call.span(asked[0]))
        return None, (f"There is no test: {why}.",)
    if call.given("level") and tested.interval is None:
        message = "`level` is for the interval of `test=exact` on 1 df, and this table has none; leave it out"
        raise LapError(message, call.span("level"))
    return tested, ()


def _small_counts(tested: Tested | None) -> list[Note]:
    if tested is None or tested.test == "exact" or tested.draws or tested.least_expected >= 5:
        return []
    message = f"An expected count is only {tested.least_expected:.2g}, so χ² is a rough reference; `test=exact` holds."
    return [note("small-sample", message)]


def _result(call: Call, counts: _Counts, tested: Tested | None, untested: tuple[str, ...], notes: list[Note]) -> Result:
    label = unused_name(counts.names[0], _KEYS)
    share = call.options["share"] if len(counts.names) == 2 else "total"
    columns, headings = _two_way(counts, label, share) if len(counts.names) == 2 else _one_way(call, counts, tested)
    columns = {label: [*counts.levels[0], unused_name("Total", counts.levels[0])], **columns}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    shares = [heading.key for heading in headings if heading.label == "%" and heading.style == "number"]
    percentages = tuple(
        {key: round_half_up(100 * row[key], 1) if row[key] >= 0 else None for key in shares} for row in rows
    )
    from_data = not all(map(_is_typed, call.arguments))
    where = call.state.where if from_data else None
    total = counts.cells.sum()
    info: dict[str, Any] = {
        "columns": counts.names,
        "levels": counts.levels,
        "counts": counts.cells,
        "n": total if total % 1 else int(total),
        "share": share,
        "where": where and deparse(where),
        "test": tested.test if tested else "none",
    }
    above = [*(where_lines(call) if where else ())]
    above += [f"Weights: {deparse(call.options['weights'])}"] if call.given("weights") else []
    if len(counts.names) == 2 and share != "none":
        above.append(f"Percentages are of {'the total' if share == 'total' else f'each {share}'}")
    below = untested
    if tested:
        side, cells = call.options["alternative"], _test_cells(tested)
        rows = [row | dict.fromkeys(cells) for row in rows[:-1]] + [rows[-1] | cells]
        reference = "monte-carlo" if tested.draws else "exact" if tested.test == "exact" else "chisq"
        info |= {"reference": reference, "least_expected": tested.least_expected, "alternative": side}
        info |= {"draws": tested.draws} if tested.draws else {}
        headings += _test_headings(tested, side)
        above.append(f"Test: {explanation.test_name(info, tested.df, chosen=not call.given('draws'))}")
        if tested.interval:
            info["level"] = call.options["level"]
            below = (explanation.interval_line(info, *tested.interval),)
    title = f"Counts of {' by '.join(counts.names)}" if from_data else "Counts"
    view = View(title, tuple(above), (Heading(label, counts.names[0], "text"), *headings), below, cells=percentages)
    return report("table", rows, info, notes, view)


def _one_way(call: Call, counts: _Counts, tested: Tested | None) -> tuple[dict[str, Any], list[Heading]]:
    cells = np.append(counts.cells, counts.cells.sum())
    columns = {"count": cells, "share": cells / cells[-1]}
    headings = [Heading("count", "Count", "count"), Heading("share", "%")]
    if tested:
        ratio = np.array(call.options["expected"] or np.ones(len(counts.cells)))
        ratio = ratio / ratio.max()
        columns["expected"] = np.append(ratio / ratio.sum(), 1) * cells[-1]
        headings.append(Heading("expected", "Expected", "count"))
    return columns, headings


def _two_way(counts: _Counts, label: str, share: str) -> tuple[dict[str, Any], list[Heading]]:
    """A column of counts for each level of the second factor, each with its shares, and the totals."""
    cells = np.vstack([counts.cells, counts.cells.sum(axis=0)])
    totals = cells.sum(axis=1)
    wholes = {"row": totals[:, None], "column": cells[-1]}.get(share, totals[-1])
    shares = np.divide(cells, wholes, out=np.full_like(cells, np.nan), where=wholes > 0)
    columns: dict[str, Any] = {}
    headings, taken = [], {label, *_KEYS}
    for index, level in enumerate(counts.levels[1]):
        key = unused_name(level, taken)
        columns[key] = cells[:, index]
        headings.append(Heading(key, level, "count"))
        taken.add(key)
        if share != "none":
            key = unused_name(f"share.{level}", taken)
            columns[key] = shares[:, index]
            headings.append(Heading(key, "%"))
            taken.add(key)
    return columns | {"total": totals}, [*headings, Heading("total", "Total", "count")]


def _test_cells(tested: Tested) -> dict[str, Any]:
    cells = dict(zip(_TEST_KEYS, (tested.statistic, tested.df, tested.chisq_p, tested.p_value), strict=True))
    if tested.draws:
        cells["mc_error"] = math.sqrt(tested.p_value * (1 - tested.p_value) / tested.draws)
    return cells | (tested.interval._asdict() if tested.interval else {})


def _test_headings(tested: Tested, side: str) -> list[Heading]:
    """An exact test has no statistic of its own to show."""
    statistic = [Heading("statistic", "LRT" if tested.test == "lr" else "Chisq"), Heading("df", "Df", "count")]
    label = "P" if tested.test == "exact" or tested.draws else "Pr(>Chi)"
    return [
        *(statistic if tested.test != "exact" else []),
        *([Heading("mc_error", "MC error")] if tested.draws else []),
        Heading("p_value", label if side == "two.sided" else f"P ({side})", "stars"),
    ]
