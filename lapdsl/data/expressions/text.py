"""Functions of text. Each is worked out once for every distinct label, not for every row."""

from collections.abc import Callable, Sequence

import numpy as np

from lapdsl import watch
from lapdsl.data import convert
from lapdsl.data.expressions.arguments import Arguments
from lapdsl.data.expressions.evaluate import check_lengths
from lapdsl.data.factors import factor_of
from lapdsl.data.remarks import remark
from lapdsl.data.table import Column, Factor, Numeric
from lapdsl.data.tidying.by_key import Groups
from lapdsl.errors import LapError
from lapdsl.syntax import tree
from lapdsl.wording import counted

MAX_LABEL = 1_000  # characters; pasting a column to itself again and again would otherwise fill the memory


def respell(function: Callable[[str], str], given: Arguments) -> Column:
    """The labels after `function`, as in `toupper`. Those that become the same are merged."""
    return _with_fitted_levels(given, lambda rows: _combined([convert.as_labels(rows.value())], function))


def nchar(given: Arguments) -> Column:
    """R's `nchar`: the number of characters in each row's label."""
    factor = convert.as_labels(given.value())
    return Numeric(convert.per_level(factor, [len(level) for level in factor.levels]))


def substr(given: Arguments) -> Column:
    """The characters from `start` to `stop`, counted from 1."""

    def part(label: str, start: str, stop: str) -> str:
        return label[max(int(float(start)), 1) - 1 : max(int(float(stop)), 0)]

    def made(rows: Arguments) -> Factor:
        ends = [np.trunc(np.clip(rows.numbers(name), -1, 1e9)) for name in ("start", "stop")]
        factors = [convert.as_labels(column) for column in (rows.value(), *map(Numeric, ends))]
        check_lengths(factors, given.node.span)
        return _combined(factors, part)

    return _with_fitted_levels(given, made)


def paste(separator: str, given: Arguments) -> Column:
    """The labels one after another. As in R, a missing one is written as NA."""
    if "sep" in given.named:
        node = given.named["sep"]
        if not isinstance(node, tree.String):
            raise LapError('`sep` is text in quotes, as in `sep="_"`', node.span)
        separator = node.value

    def joined(*labels: str) -> str:
        if sum(map(len, labels)) + len(separator) * (len(labels) - 1) > MAX_LABEL:
            raise LapError(f"this makes a label of more than {MAX_LABEL:,} characters, the limit", given.node.span)
        return separator.join(labels)

    def made(rows: Arguments) -> Factor:
        factors = [convert.as_labels(rows.scope.value(node)) for node in given.several]
        for node, factor in zip(given.several, factors, strict=True):
            if factor.missing.any():
                text = f"`{node.span.text}` is missing in {counted(int(factor.missing.sum()), 'row')}"
                cure = f"`ifelse(is.na({node.span.text}), NA, {given.node.span.text})` keeps such rows missing"
                remark("levels", f"{text}, where `{given.node.function.name}` writes the letters NA, as in R; {cure}")
        check_lengths(factors, given.node.span)
        return _combined([Factor(factor.codes + 1, ("NA", *factor.levels)) for factor in factors], joined)

    return _with_fitted_levels(given, made)


def _combined(factors: Sequence[Factor], function: Callable[..., str]) -> Factor:
    """`function` of each row's labels; missing where one of them is."""
    rows = next((len(factor) for factor in factors if len(factor) != 1), 1)
    factors = [factor if len(factor) == rows else factor.take(np.zeros(rows, dtype=np.intp)) for factor in factors]
    groups = Groups.of(factors, rows)
    watch.tick()
    labels = list(map(function, *(convert.labels_of(factor.take(groups.first)) for factor in factors)))
    distinct = factor_of(labels, np.arange(len(labels)))
    return Factor(np.append(distinct.codes, -1)[groups.index], distinct.levels)


def _with_fitted_levels(given: Arguments, make: Callable[[Arguments], Factor]) -> Factor:
    """New rows get the training rows' levels too, so that a comparison with one of those is no slip."""
    factor = make(given)
    if given.scope.training is None:
        return factor
    known = given.learn(lambda training: make(training).levels)
    return convert.recode(factor, tuple(dict.fromkeys([*known, *factor.levels])))
