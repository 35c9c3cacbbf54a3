"""Comparisons among marginal means: every pair, each against a control, or planned contrasts."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.formula.level_contrasts import LevelContrast
from lapdsl.inference.covariance import Estimates
from lapdsl.inference.pairs import adjusted
from lapdsl.inference.separation import Runaways
from lapdsl.inference.wald import correlations, linear_estimates
from lapdsl.models.estimates.means import Means, gaps
from lapdsl.models.estimates.table import tabulated, transformed
from lapdsl.noise.link import IDENTITY
from lapdsl.noise.sandwich import Sandwich
from lapdsl.result import Result, View
from lapdsl.wording import listing, suggest

MAX_PAIRS = 5_000

_METHODS = {
    "tukey": "Tukey's method",
    "dunnett": "Dunnett's method",
    "holm": "Holm's method (intervals by Bonferroni's)",
    "bonferroni": "Bonferroni's method",
}


class Family(NamedTuple):
    """The means that are compared with one another."""

    levels: list[str]  # as the data spell them
    labels: list[str]  # as a table does: `dose5` for 5
    sign: str  # between two labels: `-`, or `/` for a ratio

    def difference(self, first: int, second: int) -> LevelContrast:
        """Return the contrast of one mean less another, labelled as in "a - b"."""
        weights = np.zeros(len(self.levels))
        weights[[first, second]] = 1, -1
        pair = self.labels[first], self.labels[second]
        one, other = (f"({label})" if set(label) & set("+-*/") else label for label in pair)
        return LevelContrast(f"{one} {self.sign} {other}", weights)


Plan = Callable[[Family], Iterator[LevelContrast]]


def every_pair(family: Family) -> Iterator[LevelContrast]:
    """Yield the difference between each two means of a family."""
    count = len(family.levels)
    return (family.difference(i, j) for i in range(count) for j in range(i + 1, count))


def against(control: str, family: Family) -> Iterator[LevelContrast]:
    """Yield the difference between each other mean of a family and that of the `control` level."""
    names = family.levels if control in family.levels else family.labels
    if control not in names:
        hint = suggest(control, family.levels) or f"; the levels are {listing(family.levels)}"
        raise LapError(f"there is no level `{control}` to compare with{hint}")
    base = names.index(control)
    return (family.difference(i, base) for i in range(len(names)) if i != base)


def contrasts_table(means: Means, compared: list[str], plan: Plan, method: str, kind: str) -> Result:
    """Make the table of comparisons among marginal means. Each family is adjusted by itself, by `method`.

    `kind` is the option that asked for it: `pairs`, `versus` or `contrast`.
    """
    model, margins, scale = means.model, means.margins, means.scale
    within = [name for name in margins.cells if name not in compared]
    planned = list(_planned(means, compared, margins.families(within), plan))
    x = np.array([contrast.weights @ margins.x[members] for members, contrast in planned])
    offset = np.array([contrast.weights @ margins.offset[members] for members, contrast in planned])
    found = linear_estimates(model.fit, x, offset, means.uncertainty.covariance)
    labels = [contrast.label for _, contrast in planned]
    notes = gaps(found.estimate, labels, "difference")
    first = np.array([members[0] for members, _ in planned])
    infinite = Runaways.of_rows(model.fit, x, offset, means.uncertainty.covariance)
    p, multiple = _adjusted(means, infinite.tested(found), x, infinite.which, first, method)

    ratio = scale.ratio if all(contrast.balanced for _, contrast in planned) else None
    numbers = transformed(found, multiple * found.se, scale.to_ratio if ratio else IDENTITY.mean, infinite)
    numbers |= {"p_value": p, "df": found.dfs, "statistic": np.where(infinite.which, np.nan, found.statistic)}
    groups = {name: margins.cells[name].take(first) for name in within}
    rows, headings = tabulated(groups, numbers, means.level, {"contrast": labels})

    lines = list(means.lines)
    if ratio and scale.ratio_of:
        lines.append(f"{ratio}s are of `{scale.ratio_of}`")
    elif not ratio and scale.name != IDENTITY.name:
        lines.append(f"Differences are on the {scale.name} scale")
    if not all(contrast.balanced for _, contrast in planned):
        lines.append("Weights that do not add up to 0 make no comparison: such a row is tested against 0")
    if np.bincount(first).max() > 1 and method != "none":
        each = f", within each level of {', '.join(within)}" if within else ""
        lines.append(f"Adjusted by {_METHODS[method]}{each}")
    elif np.bincount(first).max() > 1 and kind == "contrast":
        lines.append("Not adjusted for their number; `adjust=holm` would be")
    what = "Contrasts" if kind == "contrast" else "Differences"
    if ratio:
        what = f"{ratio}s"
    view = View(f"{what} between {means.noun}", headings=headings, below=tuple(lines))
    return means.result(rows, view, found, bool(ratio), notes, adjust=method, comparison=kind)


def _planned(means: Means, compared: list[str], families: Ints, plan: Plan) -> Iterator[tuple[Ints, LevelContrast]]:
    """Each contrast, with the means that its weights are for; family by family, in the order of the means."""
    if np.bincount(families).max() < 2:
        raise LapError("there is only one mean here, and so no pair; name a factor, as in `means a pairs=true`")
    levels, labels, count = means.labels(compared, prefixed=False), means.labels(compared), 0
    for number in dict.fromkeys(families.tolist()):
        members = np.flatnonzero(families == number)
        family = Family([levels[i] for i in members], [labels[i] for i in members], "/" if means.scale.ratio else "-")
        for contrast in plan(family):
            if (count := count + 1) > MAX_PAIRS:
                raise LapError(
                    f"this is more than {MAX_PAIRS:,} pairs, the limit; compare within groups: `means a | b`"
                )
            yield members, contrast


def _adjusted(
    means: Means, found: Estimates, x: Floats, infinite: Bools, families: Ints, method: str
) -> tuple[Floats, Floats]:
    """The P values, and half the width of each interval in standard errors."""
    p, multiple = np.empty((2, len(x)))
    separate = isinstance(means.model.fit.calibration, Sandwich) and means.uncertainty.covariance.label == "model"
    for number in np.unique(families):
        own = families == number
        correlation = partial(_correlations, means, x[own], infinite[own])
        p[own], multiple[own] = adjusted(found.take(own), method, means.level, correlation, separate)
    return p, multiple


def _correlations(means: Means, x: Floats, infinite: Bools) -> Floats:
    """An infinite estimate has no covariance. To take it as independent of the others errs on the cautious side."""
    found = correlations(means.model.fit, x, means.uncertainty.covariance)
    return np.where(infinite | infinite[:, None], np.eye(len(x)), found)
