"""Relabellings of the samples: comparisons that are like the tested one, but in which nothing differs.

A relabelling flips the sign of the tested columns in some samples, and then takes out all that the larger model can
fit. With two equal groups that is a new split, which has half of each true group on either side. The same recipe serves
groups of three, slopes and covariates. No true effect reaches a relabelling, and since one relabelling serves every
site, its noise runs along the genome as the true comparison's does. Each sample also keeps about the weight that it
had, which matters where the samples differ in spread. The samples of a subject are flipped together.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.scan.designs import Models
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.wording import listing

if TYPE_CHECKING:
    from numpy.random import Generator

_ROUNDING = 1e-8  # a direction that is left with less than this of its length is lost
_MOSTLY_WITHIN = 0.5  # of what is tested, for each subject to get a level of its own
_FEWEST_BLOCKS = 4.5  # that are flipped whole, unless they must be. Blocks that carry little count for less than 1
_TRIED, _TRIED_CELLS = 2_000, 2_000_000  # of the flips that are chosen from
_LEAST_LIKENESS = 0.6  # one sample against five has 0.4, and three against three 0.94
_OVERLAPS = 0.49, 0.6  # the R² with an earlier relabelling that a new one should stay below, and that it must
_NEARLY_BEST = 0.85  # of the greatest likeness


class Layout(NamedTuple):
    """How a study's samples belong together."""

    blocks: tuple[Ints, ...]  # the codes (n,) of each set of strata or subjects that get levels of their own
    units: Ints  # (n,): the samples that share a code are flipped together
    unit_name: str | None  # what those are, unless they are single samples

    @classmethod
    def of(cls, models: Models, strata: str | None, slopes: bool) -> Layout:
        """`strata` is the name of those, and `slopes` says that the effect was found to differ between subjects.

        A subject gets a level of its own if the tested effect lies within subjects. A few such blocks, such as two
        batches, would allow too few flips; so their samples are flipped singly, unless the effect differs by block.
        """
        structure, n = models.structure, len(models.x_large)
        if structure.crossed:
            raise LapError(
                f"{listing(structure.crossed)} are crossed, so there are no whole subjects to relabel; scan again with "
                "only one of them in a term such as `(1 | subject)`, and the other as an ordinary term"
            )
        sets = [
            (name, codes[0])
            for name, codes in ((strata, structure.strata), ("set", structure.matched))
            if codes is not None
        ]
        blocks, choices = [codes for _, codes in sets], []
        for grouping in sorted(structure.groups, key=lambda grouping: grouping.levels):
            within = _share_within(Directions.of(models, np.ones(n), blocks), grouping.codes) > _MOSTLY_WITHIN
            blocks += [grouping.codes] * within
            choices.append((grouping.name, grouping.codes, slopes or not (within and grouping.intercept_only)))
            if not within:
                break
        choices += [(name or "stratum", codes, slopes) for name, codes in sets]
        weights = np.square(Directions.of(models, np.ones(n), blocks).tested).sum(axis=0)
        for name, codes, needed in choices:
            if needed or weights.sum() ** 2 > _FEWEST_BLOCKS * np.square(level_sums(weights, codes)).sum():
                return cls(tuple(blocks), codes, name)
        return cls(tuple(blocks), np.arange(n), None)


class Directions(NamedTuple):
    """An orthonormal basis (m, n) of the larger model, whose first `kept` rows span the smaller one."""

    q: Floats
    kept: int

    @classmethod
    def of(cls, models: Models, scale: Floats, blocks: tuple[Ints, ...] | list[Ints]) -> Directions:
        """For samples that are multiplied by `scale` (n,), and with a level for each block in both models."""
        linear = models.linear
        columns = linear.q if linear.row_scale is None else linear.q / linear.row_scale
        levels = [codes == np.unique(codes)[:, None] for codes in blocks]
        small = _span(_unit_rows(np.vstack([columns[: linear.kept], *levels]) * scale))
        tested = _unit_rows(columns[linear.kept :] * scale)
        tested = _span(tested - tested @ small.T @ small)
        if not len(tested):
            raise LapError("what the scan tested does not vary within its strata, so there is nothing to relabel")
        return cls(np.vstack([small, tested]), len(small))

    @property
    def tested(self) -> Floats:
        return self.q[self.kept :]


def relabellings(directions: Directions, layout: Layout, scale: Floats, most: int, rng: Generator) -> Floats:
    """Up to `most` relabellings (count, df + 1, n), each with orthonormal rows that the larger model cannot fit.

    The last row stands for the relabelling's own intercept, and may be 0. Where only one group is variable, the true
    comparison's error goes with the error of the overall mean, which no residual holds. A relabelling's error goes in
    the same way with this row, so that must be kept out of its residuals, or it would look too tame in such places.

    The likeness of one is how closely its weights on the samples follow the true comparison's, from 0 to 1. The likest
    are taken first, and none that nearly repeats another.
    """
    q, tested, units = directions.q, directions.tested, layout.units
    tried = max(min(_TRIED, _TRIED_CELLS // tested.size), 2 * most)
    signs = rng.choice((-1.0, 1.0), (tried, 1, units.max() + 1))[:, :, units]
    flipped = signs * tested
    _, lengths, columns = np.linalg.svd(flipped - flipped @ q.T @ q, full_matrices=False)
    theirs, ours = (level_sums(np.square(own).sum(axis=-2), units) for own in (columns, tested))
    likeness = np.where(lengths.min(axis=1) > _ROUNDING, np.sqrt(theirs * ours).sum(axis=1) / len(tested), 0.0)
    if likeness.max() < _LEAST_LIKENESS:
        what = "samples" if layout.unit_name is None else f"levels of `{layout.unit_name}`"
        raise LapError(
            f"there are too few {what} to relabel, and relabellings are what show how large a region chance can make; "
            "each group needs at least two, with some left over after any covariates"
        )
    order = np.argsort(-likeness.round(6), kind="stable")
    order = order[likeness[order] > _NEARLY_BEST * likeness.max()]
    columns, signs, overlap, chosen = columns[order], signs[order], np.zeros(len(order)), list[Floats]()
    while overlap.min() < _OVERLAPS[1] and len(chosen) < most:
        pick = np.argmax(overlap < _OVERLAPS[int(overlap.min() >= _OVERLAPS[0])])
        own = columns[pick]
        level, fitted = _unit_rows(signs[pick] * scale), np.vstack([q, own])
        level = _span(level - level @ fitted.T @ fitted)
        chosen.append(np.vstack([own, level if len(level) else np.zeros(len(units))]))
        overlap = np.maximum(overlap, np.square(columns @ own.T).sum(axis=(1, 2)) / len(tested))
    return np.array(chosen[: _worth_having(np.vstack([own[:-1] for own in chosen]))])


def _worth_having(columns: Floats) -> int:
    """How many relabellings the space of these columns can hold.

    In ν dimensions none can have |t| above √ν, and the true labels pass that with a known chance. More relabellings
    than one over that chance would make it seem rarer than it is to beat them all: 9 for three against three.
    """
    df = len(_span(columns))
    return math.ceil(1 / max(2 * special.stdtr(df, -math.sqrt(df)), 1e-9))


def _share_within(directions: Directions, codes: Ints) -> float:
    """The least share, of any tested direction's sum of squares, that lies within the levels of these codes."""
    between = level_sums(directions.tested, codes) / np.sqrt(np.bincount(codes))
    return float(1 - np.linalg.norm(between, 2) ** 2)


def _unit_rows(rows: Floats) -> Floats:
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _span(rows: Floats) -> Floats:
    """An orthonormal basis of some rows, none of which is longer than 1."""
    _, lengths, basis = np.linalg.svd(rows, full_matrices=False)
    return basis[lengths > _ROUNDING]
