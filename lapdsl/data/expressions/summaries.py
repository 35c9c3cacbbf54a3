"""Functions that make one number of a column, or one for each row of several columns."""

from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from lapdsl import watch
from lapdsl.arrays import Floats
from lapdsl.data.convert import as_numbers, is_text
from lapdsl.data.days import moved_dates
from lapdsl.data.expressions.arguments import Arguments
from lapdsl.data.expressions.evaluate import TRUTHS, check_lengths, row_arguments
from lapdsl.data.selection import expand_columns
from lapdsl.data.table import Column, Dates, Numeric
from lapdsl.data.tidying import descriptives
from lapdsl.data.tidying.by_key import MAD_SCALE
from lapdsl.errors import LapError
from lapdsl.syntax import tree
from lapdsl.syntax.values import text_of
from lapdsl.wording import listing

_LOCATIONS = ("min", "max", "range", "mean", "median", "quantile")  # which, of dates, are dates
_USES = ("everything", "complete.obs", "pairwise.complete.obs")


def summary(function: Callable[[Floats], float | Floats], least: int, given: Arguments) -> Column:
    """`function` of all the values, or NA if there are fewer than `least`."""

    def from_training(training: Arguments) -> Column:
        x = np.concatenate(training.all_numbers() or [training.numbers()])
        missing, lenient = np.isnan(x), training.flag("na.rm")
        if missing.any() and not lenient:
            raise _unknown(given, f"{missing.sum():,} of its values are", "na.rm=TRUE")
        answer = np.atleast_1d(function(x[~missing]) if (~missing).sum() >= least else np.nan).astype(float)
        is_date = given.node.function.name in _LOCATIONS and _of_dates(training)
        return moved_dates(answer) if is_date else Numeric(answer)

    return given.learn(from_training)


def _of_dates(given: Arguments) -> bool:
    return all(isinstance(given.scope.value(node), Dates) for node in given.several or [given.named["x"]])


def _unknown(given: Arguments, cause: str, cure: str) -> LapError:
    text = given.node.span.text
    return LapError(f"`{text}` is NA, as {cause}; write `{text[:-1]}, {cure})`", given.node.span)


def probabilities(given: Arguments) -> Floats:
    """The `probs` of a call of `quantile`; by default 0, the quartiles and 1."""
    listed = given.numbers("probs") if "probs" in given.named else np.linspace(0, 1, 5)
    if not np.all((listed >= 0) & (listed <= 1)):
        raise LapError("`probs` must be from 0 to 1", given.named["probs"].span)
    return listed


def quantile(given: Arguments) -> Column:
    """R's `quantile`, of type 7: one value for each of `probs`."""
    listed = probabilities(given)
    return summary(lambda x: np.quantile(x, listed), 1, given)


def mad(given: Arguments) -> Column:
    """constant × median |x - center|, about the median unless `center` is given."""
    constant = given.number("constant", MAD_SCALE)
    return summary(lambda x: constant * np.median(np.abs(x - given.number("center", np.median(x)))), 1, given)


def length(given: Arguments) -> Column:
    """R's `length`: the number of training rows, for a column."""
    return given.learn(lambda training: Numeric(np.array([float(len(training.value()))])))


def choice(given: Arguments, name: str, choices: tuple[str, ...]) -> str:
    """An argument that is one of some words, or as in R the start of one. The first is the default."""
    if name not in given.named:
        return choices[0]
    word = text_of(given.named[name])
    fitting = [each for each in choices if word and each.startswith(word)]
    if len(fitting) != 1:
        raise LapError(f"`{name}` is one of {listing(choices, 'or')}", given.named[name].span)
    return fitting[0]


def association(given: Arguments, columns: list[Floats]) -> Floats:
    """The correlations or covariances (k, k) among k columns, by `method=` and `use=`."""
    use, method = choice(given, "use", _USES), choice(given, "method", descriptives.CORRELATIONS)
    if len({len(column) for column in columns}) > 1:
        raise LapError(f"`{given.node.function.name}` needs columns of the same length", given.node.span)
    known = ~np.isnan(columns)
    complete = known.all(axis=0)
    if use == "everything" and not complete.all():
        raise _unknown(given, f"values are missing in {(~complete).sum():,} of its rows", 'use="complete.obs"')
    matrix = np.empty((len(columns), len(columns)))
    for i, j in zip(*np.triu_indices(len(columns)), strict=True):
        watch.tick()
        rows = known[i] & known[j] if use == "pairwise.complete.obs" else complete
        x, y = columns[i][rows], columns[j][rows]
        is_cov = given.node.function.name == "cov"
        matrix[i, j] = matrix[j, i] = (
            descriptives.covariance(x, y) if is_cov else descriptives.correlation(x, y, method)
        )
    return matrix


def of_pair(given: Arguments) -> Column:
    """R's `cor` or `cov` of two columns, as one number."""
    return given.learn(lambda rows: Numeric(association(rows, [rows.numbers("x"), rows.numbers("y")])[0, 1:]))


def _opened(given: Arguments) -> Sequence[tree.Node]:
    """The arguments of a function that works along each row, with ranges and `cbind` opened.

    A range is read in the training table, so new data may hold its columns in any order.
    """
    return given.learn(lambda training: expand_columns(row_arguments(given.node), training.scope.table))


def _across(given: Arguments) -> list[Floats]:
    values = [numbers_of(given, node) for node in _opened(given)]
    check_lengths(values, given.node.span)
    return values


def row_extremes(strict: np.ufunc, lenient: np.ufunc, given: Arguments) -> Column:
    """`pmin` and `pmax`. The lenient function passes over missing values."""
    values = reduce(lenient if given.flag("na.rm") else strict, _across(given))
    dated = all(isinstance(given.scope.value(node), Dates) for node in _opened(given))
    return moved_dates(values) if dated else Numeric(values)


def numbers_of(given: Arguments, node: tree.Node) -> Floats:
    """One argument's values as numbers. An error names a column of text that lies within a range."""
    value = given.scope.value(node)
    if isinstance(node, tree.Name) and is_text(value) and node.name not in node.span.text:
        raise LapError(f"`{node.name}` lies in this range and is text; list the columns of numbers", node.span)
    return as_numbers(value, node.span)


def row_sums(given: Arguments) -> Column:
    """R's `rowSums`: each row's sum over the listed columns."""
    return Numeric(_row_totals(given)[0])


def row_means(given: Arguments) -> Column:
    """R's `rowMeans`: each row's mean over the listed columns."""
    total, count = _row_totals(given)
    return Numeric(total / count)


def _row_totals(given: Arguments) -> tuple[Floats, Floats]:
    last = given.several[-1].span
    if last.text in TRUTHS and last.text not in given.scope.table.columns:
        raise LapError(f"this would count as a column; for R's second argument, write `na.rm={last.text}`", last)
    total, count, lenient = np.zeros(1), np.zeros(1), given.flag("na.rm")
    for values in _across(given):
        passed_over = np.isnan(values) & lenient
        total, count = total + np.where(passed_over, 0, values), count + ~passed_over
    return total, count
