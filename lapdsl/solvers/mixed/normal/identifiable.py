"""Models whose variances no data could settle, or that are too many to estimate."""

import numpy as np

from lapdsl.solvers.design.grouping import Grouping, level_sums
from lapdsl.solvers.design.matrix import Design

_NOTHING_LEFT = 1e-9  # of a sum of squares, once the model's columns are taken out
_MOST_BY_LIKELIHOOD, _MOST_SCALES = 10_000, 100_000  # levels of the spread × coefficients
_ALWAYS_ALLOWED = 30  # levels


def objection(design: Design, scale_known: bool) -> str | None:
    """Why the variances of an orthonormal design's groups or spread cannot be estimated, and the cure; or None."""
    groups = design.structure.groups
    for j, grouping in enumerate(groups):
        if why := too_few_rows(grouping, scale_known) or _confounded(grouping, design) or _twice(grouping, groups[:j]):
            return why
    return None if design.structure.spread is None else _spread_objection(design)


def too_many_scales(design: Design, by_likelihood: bool) -> str | None:
    """The work of `spread` grows as the square of its levels times the coefficients; under REML or ML, faster still."""
    if design.structure.spread is None:
        return None
    levels = int(design.structure.spread.max()) + 1
    most = _MOST_BY_LIKELIHOOD // max(design.rank, 50) if by_likelihood else _MOST_SCALES // max(design.rank, 1)
    if levels <= (most := max(most, _ALWAYS_ALLOWED)):
        return None
    cure = "" if design.structure.groups else ", or leave out `spread` under `noise auto`, which allows for any spread"
    return f"`spread` has {levels:,} levels, and this model can have at most {most:,}; name a coarser factor{cure}"


def too_few_rows(grouping: Grouping, scale_known: bool) -> str | None:
    """lme4's rules."""
    name, (n, d) = grouping.name, grouping.z.shape
    if grouping.levels < 2:
        return f"`{name}` has only one level, so there is no variance between its levels; leave out its group term"
    if scale_known or grouping.levels * d < n:
        return None
    if grouping.levels == n:
        return (
            f"each level of `{name}` has only one row, so the variance between its levels cannot be told from the "
            "errors'; leave out its group term, or give the errors' SD if you know it, as in `noise normal sd=1`"
        )
    return (
        f"the {grouping.levels:,} levels of `{name}` have {d} effects each, and there are only {n:,} rows, so their "
        f"variances cannot be told from the errors'; use fewer slopes, as in `(1 | {name})`"
    )


def _confounded(grouping: Grouping, design: Design) -> str | None:
    """Why a grouping's effects cannot be told from one another, or from the model's own columns, if so."""
    name = grouping.name
    z = grouping.z.T if design.row_scale is None else grouping.z.T * design.row_scale
    sizes = np.linalg.norm(z, axis=1, keepdims=True)
    if not sizes.all() or (len(z) > 1 and np.linalg.svd(z / sizes, compute_uv=False)[-1] < _NOTHING_LEFT):
        return (
            f"a slope for each level of `{name}` is of a column that is constant, or that follows from the others in "
            f"its term; leave that slope out, as in `(1 | {name})`"
        )
    if grouping.levels > design.rank:
        return None
    for column, unit in zip(grouping.columns, z / sizes, strict=True):
        if np.square(level_sums(design.q[0] * unit, grouping.codes, grouping.levels)).sum() > 1 - _NOTHING_LEFT:
            what = "mean" if column == "(Intercept)" else f"effect of `{column}`"
            return (
                f"the model's other terms already give each level of `{name}` its own {what}, so nothing is left from "
                f"which to estimate the variance between them. If `{name}` is also an ordinary term, leave that out; "
                "if each treatment has only one level of it, no test can tell the treatment from the level"
            )
    return None


def _twice(grouping: Grouping, earlier: tuple[Grouping, ...]) -> str | None:
    for other in earlier:
        if other.levels == grouping.levels and np.array_equal(other.z, grouping.z) and other.contains(grouping.codes):
            return (
                f"`{other.name}` and `{grouping.name}` put the rows in the same groups, so their variances cannot be "
                "told apart; keep only one of them"
            )
    return None


def _spread_objection(design: Design) -> str | None:
    assert design.structure.spread is not None
    spread = design.structure.spread.ravel()
    sizes = np.bincount(spread)
    if np.any((np.bincount(spread, 1 - design.leverage) < _NOTHING_LEFT * sizes) & (sizes > 0)):
        return (
            "a level of the `spread` factor has no more rows than the model needs to fit it exactly, so its spread "
            "cannot be estimated; merge it with another level, leave its rows out with `where`, or leave out `spread`"
        )
    return None
