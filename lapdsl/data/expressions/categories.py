"""The functions that make factors, and that turn them back into numbers."""

import math
from dataclasses import replace
from functools import reduce
from itertools import pairwise, product

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data import convert
from lapdsl.data.days import look_like_dates
from lapdsl.data.expressions import dates
from lapdsl.data.expressions.arguments import Arguments
from lapdsl.data.expressions.evaluate import MAX_SEQUENCE, check_lengths
from lapdsl.data.levels import label_value
from lapdsl.data.remarks import remark
from lapdsl.data.table import Column, Factor, Numeric
from lapdsl.errors import LapError
from lapdsl.syntax import tree
from lapdsl.wording import shown, some

# R's answer to these is text and no factor, so as numbers it is what it spells.
_TEXT_FUNCTIONS = ("as.character", "substr", "paste", "paste0", "toupper", "tolower", "trimws")
_FACTOR_FUNCTIONS = ("factor", "as.factor")  # by which a user says that labels are only groups


def make_factor(given: Arguments) -> Column:
    """R's `factor`. New rows get the levels of the training rows."""

    def from_training(training: Arguments) -> list[str]:
        factor = convert.as_factor(training.value())
        if "levels" not in given.named:
            return convert.used_levels(factor)
        return convert.listed_levels(factor, training.value("levels"), owner, given.named["levels"].span)

    owner = given.named["x"].span.text
    levels = given.learn(from_training)
    factor = convert.spelled_like(given.value(), levels)
    if "levels" not in given.named:  # a value that is new stays, to be reported as an unseen level
        levels = list(dict.fromkeys([*levels, *convert.used_levels(factor)]))
    return _labelled(replace(convert.recode(factor, levels), logical=False), given, len(given.learn(from_training)))


def _labelled(factor: Factor, given: Arguments, count: int) -> Factor:
    """The factor with its first `count` levels renamed by `labels=`. Levels given one label are merged."""
    if "labels" not in given.named:
        return factor
    labels = [label for label in convert.labels_of(convert.as_factor(given.value("labels"))) if label is not None]
    if len(labels) != count:
        raise LapError(f"`labels` needs one name for each level, {count} in all", given.named["labels"].span)
    labels += factor.levels[count:]
    return convert.recode(Factor(factor.codes, tuple(labels)), tuple(dict.fromkeys(labels)))


def relevel(given: Arguments) -> Column:
    """R's `relevel`: the factor with the level `ref` first."""
    factor, reference, owner = given.value(), given.value("ref"), given.named["x"].span.text
    if isinstance(factor, Numeric):
        raise LapError(f"`{owner}` is numbers; write `factor({owner})`", given.named["x"].span)
    if isinstance(reference, Numeric):  # a position, as in R
        if any(label_value(level) == given.number("ref") for level in factor.levels):
            typed = given.named["ref"].span
            raise LapError(f'`{typed.text}` could be a level or a position; for the level, write "{typed.text}"', typed)
        reference = Factor(np.array([given.count("ref", 1, 1, len(factor.levels)) - 1]), factor.levels)
    return convert.with_reference(factor, reference, owner, given.named["ref"].span)


def cut(given: Arguments) -> Column:
    """R's `cut`: a factor of the intervals in which the numbers lie, and missing outside them all."""
    breaks = given.learn(_breaks)
    if len(breaks) < 2 or not np.all(breaks[1:] > breaks[:-1]):
        raise LapError("`breaks` lists distinct limits, as in `c(0, 18, 65, Inf)`", given.named["breaks"].span)
    x, right, closed = given.numbers(), given.flag("right", True), given.flag("include.lowest")
    codes = np.searchsorted(breaks, x, "left" if right else "right") - 1
    for digits in range(3, 18):
        ends = [f"{end:.{digits}g}".replace("inf", "Inf") for end in breaks + 0.0]
        if len(set(ends)) == len(ends):
            break
    levels = [f"({low},{high}]" if right else f"[{low},{high})" for low, high in pairwise(ends)]
    if closed:
        outer = 0 if right else len(levels) - 1
        codes[x == breaks[0 if right else -1]] = outer
        levels[outer] = f"[{levels[outer][1:-1]}]"
    return _labelled(Factor(np.where(codes < len(levels), codes, -1), tuple(levels)), given, len(levels))


def _breaks(given: Arguments) -> Floats:
    """The limits listed, or those of so many equal intervals, the outer two moved out by a thousandth of the range."""
    listed = given.numbers("breaks")
    if len(listed) > 1:
        return np.sort(listed)
    count, x = given.count("breaks", 2, 2, convert.MAX_LEVELS), given.observed()
    if not len(x) or x.min() == x.max():
        raise LapError(f"`{given.named['x'].span.text}` does not vary, so it cannot be cut", given.node.span)
    breaks = np.linspace(x.min(), x.max(), count + 1)
    breaks[[0, -1]] += np.array([-1, 1]) * np.ptp(x) / 1000
    return breaks


def interaction(given: Arguments) -> Column:
    """R's `interaction`: a level for each combination. With `sep=`, as for IDs, numbers are spelled as typed."""
    sep = given.text("sep", ".")
    as_factor = convert.as_labels if "sep" in given.named else convert.as_factor

    def crossed(arguments: Arguments) -> Factor:
        factors = [as_factor(arguments.scope.value(node)) for node in reversed(given.several)]
        check_lengths(factors, given.node.span)
        if math.prod(len(factor.levels) for factor in factors) > MAX_SEQUENCE:
            raise LapError(f"this makes more than {MAX_SEQUENCE:,} levels, the limit", given.node.span)
        codes = reduce(lambda so_far, factor: so_far * len(factor.levels) + factor.codes, factors, np.zeros(1, int))
        missing = reduce(np.logical_or, (factor.missing for factor in factors))
        levels = [sep.join(reversed(labels)) for labels in product(*(factor.levels for factor in factors))]
        if len(set(levels)) < len(levels):
            cure = "choose a `sep=` that no level holds"
            raise LapError(f"two combinations would get the same label; {cure}", given.node.span)
        return Factor(np.where(missing, -1, codes), tuple(levels))

    factor = crossed(given)
    known = given.learn(lambda training: crossed(training).levels)
    return convert.recode(factor, tuple(dict.fromkeys([*known, *convert.used_levels(factor)])))


def as_integer(given: Arguments) -> Column:
    """Whole numbers; for a factor the positions of its levels, and for `as.character(x)` what the labels spell."""
    value, node = given.value(), given.named["x"]
    if isinstance(value, Factor) and _holds_dates(value, node):
        return Numeric(np.floor(dates.day_numbers(given, value)))
    numbers = np.trunc(_numbers(value, node))
    if isinstance(value, Factor) and _gives_positions(value, node) and not _calls(node, _FACTOR_FUNCTIONS):
        spelled = convert.level_values(value)
        if np.any(np.isfinite(spelled) & (spelled != numbers)):
            _remark_on_positions(given, value, f"for the numbers, write `as.numeric(as.character({node.span.text}))`")
    return Numeric(numbers)


def as_numeric(given: Arguments) -> Column:
    """As `as.integer`, without rounding. Positions are a well-known trap, so they are refused or remarked on."""
    value, node = given.value(), given.named["x"]
    if isinstance(value, Factor) and _holds_dates(value, node):
        return Numeric(dates.day_numbers(given, value))
    if isinstance(value, Factor) and _gives_positions(value, node):
        text = node.span.text
        if not np.isnan(convert.level_values(value)).all():
            groups = text if _calls(node, _FACTOR_FUNCTIONS) else f"factor({text})"
            raise LapError(
                f"the levels of `{text}` look like numbers; write `as.numeric(as.character({text}))` for those "
                f"numbers, or `as.integer({groups})` for the levels' positions",
                given.node.span,
            )
        _remark_on_positions(given, value, f"if that is meant, write `as.integer({text})`")
    return Numeric(_numbers(value, node))


def _remark_on_positions(given: Arguments, factor: Factor, cure: str) -> None:
    first = some([f"{shown(level)} is {i}" for i, level in enumerate(factor.levels[:3], 1)], len(factor.levels))
    remark("levels", f"`{given.node.span.text}` gives each level's position, whatever its label says: {first}; {cure}")


def _holds_dates(value: Factor, node: tree.Node) -> bool:
    return not _calls(node, _FACTOR_FUNCTIONS) and look_like_dates(value.levels)


def _gives_positions(value: Factor, node: tree.Node) -> bool:
    is_character = isinstance(tree.ungrouped(node), tree.String) or _calls(node, _TEXT_FUNCTIONS)
    return bool(value.levels) and not (value.logical or is_character)


def _calls(node: tree.Node, functions: tuple[str, ...]) -> bool:
    node = tree.ungrouped(node)
    return isinstance(node, tree.Apply) and node.function.name in functions


def _numbers(value: Column, node: tree.Node) -> Floats:
    if isinstance(value, Numeric) or value.logical:
        return convert.as_numbers(value, node.span)
    if _gives_positions(value, node):
        return convert.per_level(value, np.arange(len(value.levels)) + 1)
    return convert.level_values(value)


def as_character(given: Arguments) -> Column:
    """R's `as.character`: the values as labels, with sorted levels that include the training rows'."""
    fitted = given.learn(lambda training: convert.as_factor(training.value()).take(np.arange(0)))
    (codes, _), levels = convert.shared_codes([given.value(), fitted])
    return Factor(codes, levels)
