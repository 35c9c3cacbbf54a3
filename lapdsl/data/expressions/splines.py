"""`ns` and `bs` in a formula. Their knots come from the training rows, and stay the same for any new ones."""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.convert import as_numbers
from lapdsl.data.expressions.arguments import Arguments
from lapdsl.data.expressions.evaluate import Scope
from lapdsl.data.remarks import remark
from lapdsl.data.splines import Spline, natural_spline, polynomial_spline
from lapdsl.data.table import Column
from lapdsl.errors import LapError
from lapdsl.syntax import tree

MAX_DF = 100
MAX_DEGREE = 10
SIGNATURES = {
    "ns": "x, df?, knots?, intercept?, Boundary.knots?",
    "bs": "x, df?, knots?, degree?, intercept?, Boundary.knots?",
}


def spline_columns(node: tree.Apply, scope: Scope) -> Floats:
    """The columns (n, df) of `ns(x, …)` or `bs(x, …)`."""
    given = Arguments.match(node, scope, SIGNATURES[node.function.name])
    x = as_numbers(scope.column(given.named["x"]), given.named["x"].span)
    with np.errstate(all="ignore"):
        spline = given.learn(_spline)
        low, high = spline.knots[[0, -1]]
        if spline.outside > 1 and np.any((x < low) | (x > high)):
            remark(
                "extrapolation",
                f"`{node.span.text}` has its boundary knots at {low:g} and {high:g}, and some values lie beyond them, "
                "where it can swing far from the data. `ns` goes on as a straight line.",
            )
        return spline.at(x)


def outside_a_formula(given: Arguments) -> Column:
    """Refuse a function that gives several columns, where only one is wanted."""
    name = given.node.function.name
    raise LapError(f"`{name}` gives several columns, so it can only be a term of a formula", given.node.span)


def _spline(given: Arguments) -> Spline:
    x, intercept = given.observed(), given.flag("intercept")
    boundary = _boundary(given, x)
    if given.node.function.name == "ns":
        return natural_spline(_inner_knots(given, x, boundary, 1 + intercept), boundary, intercept)
    degree = given.count("degree", 3, 1, MAX_DEGREE)
    return polynomial_spline(_inner_knots(given, x, boundary, degree + intercept), boundary, degree, intercept)


def _boundary(given: Arguments, x: Floats) -> Floats:
    if "Boundary.knots" in given.named:
        ends = np.sort(given.numbers("Boundary.knots"))
        if len(ends) != 2 or not 0 < ends[1] - ends[0] < np.inf:
            raise LapError("`Boundary.knots` takes two different numbers", given.named["Boundary.knots"].span)
        return ends
    if not len(x) or x.min() == x.max():
        raise LapError(f"`{given.named['x'].span.text}` does not vary, so no curve can follow it", given.node.span)
    return np.array([x.min(), x.max()])


def _inner_knots(given: Arguments, x: Floats, boundary: Floats, fewest: int) -> Floats:
    """Those given, or evenly spaced quantiles: one for each df beyond the `fewest`, which need no knot."""
    low, high = boundary
    if "knots" in given.named:
        if "df" in given.named:
            raise LapError("give `df` or `knots`, not both", given.node.span)
        knots = given.numbers("knots")
        if len(knots) > MAX_DF or not np.all((low < knots) & (knots < high)):
            message = f"`knots` takes up to {MAX_DF} numbers, strictly between {low:g} and {high:g}"
            raise LapError(message, given.named["knots"].span)
        return knots
    count = given.count("df", fewest, fewest, MAX_DF) - fewest
    inside = x[(low <= x) & (x <= high)]
    knots = np.quantile(inside if len(inside) else boundary[:1], np.arange(1, count + 1) / (count + 1))
    if not np.all((low < knots) & (knots < high)):
        raise LapError(
            f"too few values of `{given.named['x'].span.text}` lie strictly between {low:g} and {high:g} to place "
            "these knots; lower `df`, or give `knots=` instead",
            given.node.span,
        )
    return knots
