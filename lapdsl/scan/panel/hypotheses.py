"""The hypotheses that a scan tests at each site."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.table import Table
from lapdsl.errors import LapError
from lapdsl.formula.level_contrasts import LevelContrast
from lapdsl.formula.terms import Formula, Term, read_formula
from lapdsl.formula.variables import complete_rows
from lapdsl.models.estimates.contrasts import MAX_PAIRS, Family, against, every_pair
from lapdsl.models.setting import Setting
from lapdsl.scan.contrast import Levels, levels_of
from lapdsl.scan.sources import Origin
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.watch import tick
from lapdsl.wording import counted, listing

LABELS = ("exposure", "contrast")  # the keys that say which hypothesis a row is about


class Hypothesis(NamedTuple):
    """That the terms `dropped` from a formula have no effect, or that a `contrast` among their levels is 0."""

    formula: Formula
    dropped: tuple[Term, ...]
    rows: Ints  # of the data
    exposure: str = ""
    contrast: LevelContrast | None = None

    @property
    def labels(self) -> dict[str, str]:
        """Its `exposure` and its `contrast`, as far as it has them."""
        texts = self.exposure, self.contrast.label if self.contrast else ""
        return {key: text for key, text in zip(LABELS, texts, strict=True) if text}

    @property
    def name(self) -> str:
        return ", ".join(self.labels.values())


class Panel(NamedTuple):
    """All the hypotheses of a scan with `each=`, `pairs=` or `versus=`."""

    formula: Formula  # as it was typed, without the exposures
    sites: Origin  # on every sample that this formula can use
    hypotheses: Sequence[Hypothesis]
    control: str | None = None  # the level that `versus=` names

    @property
    def exposures(self) -> list[str]:
        return list(dict.fromkeys(each.exposure for each in self.hypotheses if each.exposure))

    @property
    def compares(self) -> bool:
        """Whether some of the hypotheses are comparisons of two levels."""
        return any(each.contrast for each in self.hypotheses)

    def left_out(self) -> dict[str, Ints]:
        """The rows of the data that each exposure lacks, for those that lack any."""
        rows = self.sites.rows
        short = {each.exposure: each.rows for each in self.hypotheses if len(each.rows) < len(rows)}
        return {exposure: np.setdiff1d(rows, own, assume_unique=True) for exposure, own in short.items()}

    def in_words(self) -> str:
        """What is tested, for a heading."""
        pairs = "each pair of levels" if self.control is None else f"each other level against `{self.control}`"
        if not (exposures := self.exposures):
            return f"`{self.hypotheses[0].dropped[0].label}` in `{self.formula.text}`, for {pairs}"
        how = "each added in turn" if exposures[1:] else "added"
        return f"{listing(exposures, most=6)}, {how} to `{self.formula.text}`" + f", for {pairs}" * self.compares


def with_exposure(formula: Formula, node: tree.Node, table: Table, rows: Ints) -> Hypothesis:
    """The hypothesis that an exposure has no effect once it is added to the formula, on those `rows` that have it.

    An exposure is a term, or several such as `smoking * sex`. What the formula lacks of them is tested; and if it lacks
    none, they all are.
    """
    own = read_formula(tree.Tilde(node.span, None, node), table)
    if own.offsets or own.group_labels or not (own.terms and own.intercept):
        message = "an exposure is a term to test, such as `bmi` or `log(dose)`; groups and offsets go in the formula"
        raise LapError(message, node.span)
    added = tuple(term for term in own.terms if term not in formula.terms) or own.terms
    name = node.name if isinstance(node, tree.Name) else deparse(node)
    return Hypothesis(formula.with_terms([*formula.terms, *added]), added, complete_rows([own], table, rows)[0], name)


def compared(setting: Setting, whole: Hypothesis, control: str | None, named: bool) -> list[Hypothesis]:
    """A hypothesis for each pair of a factor's levels, or for each other level against the `control`.

    The factor is the term that is tested. If no term was `named`, it is the only one that could be meant.
    """
    matrix = setting.matrix(whole.formula, whole.rows)
    factors = {term: levels for term in whole.dropped if (levels := levels_of(matrix, term))}
    if not named and control is not None:
        factors = {term: levels for term, levels in factors.items() if _has(levels, control)} or factors
    if not factors:
        terms = listing(term.label for term in whole.dropped)
        raise LapError(
            f"there are no levels to compare in {terms}; write `factor(dose)` for numbers that stand for groups, and "
            "make any other groups a column with `let`"
        )
    if len(factors) > 1 or (named and len(whole.dropped) > 1):
        raise LapError(f"name the one factor whose levels are compared, as in `drop={list(factors)[-1].label}`")
    ((term, levels),) = factors.items()
    return [whole._replace(dropped=(term,), contrast=contrast) for contrast in _contrasts(levels, control)]


def compared_exposures(setting: Setting, exposures: Sequence[Hypothesis], control: str | None) -> list[Hypothesis]:
    """The same for each exposure that is a factor, and has the level `control`. The others are tested as a whole."""
    found = [_levels_of_exposure(setting, exposure) for exposure in exposures]
    if not (factors := [levels for levels in found if levels]):
        raise LapError("no exposure is a factor, so there are no levels to compare; leave this out")
    if control is not None and not any(_has(levels, control) for levels in factors):
        _contrasts(factors[0], control)  # raises, with the nearest level
    hypotheses = []
    for exposure, levels in zip(exposures, found, strict=True):
        if levels and (control is None or _has(levels, control)):
            hypotheses += [exposure._replace(contrast=contrast) for contrast in _contrasts(levels, control)]
        else:
            hypotheses.append(exposure)
    return hypotheses


def _levels_of_exposure(setting: Setting, exposure: Hypothesis) -> Levels | None:
    tick()
    try:
        matrix = setting.matrix(exposure.formula, exposure.rows)
    except LapError:  # its scan will fail in the same way, and say why
        return None
    return levels_of(matrix, exposure.dropped[0]) if len(exposure.dropped) == 1 else None


def _has(levels: Levels, control: str) -> bool:
    return control in (*levels.names, *levels.labels)


def _contrasts(levels: Levels, control: str | None) -> Iterator[LevelContrast]:
    """They are labelled, and point the same way, as in `means`."""
    family, count = Family(levels.names, levels.labels, "-"), len(levels.names)
    if control is None and count * (count - 1) // 2 > MAX_PAIRS:
        raise LapError(
            f"`{levels.factor}` has {counted(count, 'level')}, which make more than {MAX_PAIRS:,} pairs, the limit; "
            "compare them with one level, by `versus=`"
        )
    return every_pair(family) if control is None else against(control, family)
