"""A matrix seen by sample: how complete each is, where it lies, and which others it is near.

Counts, means and SDs come from every site. The rest comes from the pilot, a fair sample of the sites.

Sequenced samples are seen as proportions. Few reads make those noisy, so that a shallow sample would seem widely
spread and far from all others, even from its own repeat. So the variance that the sampling of reads adds is taken off.
"""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.result import Note, distinct
from lapdsl.scan import executors
from lapdsl.scan.engine import Source
from lapdsl.scan.pilot import SITES, Pilot, Sampler
from lapdsl.scan.reading.blocks import Piece
from lapdsl.scan.values import to_mvalues
from lapdsl.watch import tick

COMPONENTS = 4
FEWEST_SAMPLES = 6  # for one to stand out from
FEWEST_SITES = 100  # with fewer, chance alone puts some samples far closer than others

# A sample stands out if it is both so many robust SDs from the others, and far enough to matter.
_SDS = 4.0
_FAR = 1.5  # times the usual distance to a neighbour
_SHIFTED = 0.25  # of that distance, in level
_STRETCHED = 1.15  # times the usual spread, or over it
_GAPS = 0.05  # more than the usual share of missing values
# Two samples are repeats if their distance is below this share of that to either's second neighbour. On real arrays a
# known repeat had 0.5 to 0.6, and no other pair less than 0.9.
_NEAR = 0.7
_NEAR_THIRD = 0.5  # the same, of the third neighbour, which finds three of a kind
_CHANCE = 6.0  # over the root of the number of sites, the share by which chance might change a distance or an SD
_SHALLOW = 1 / 3  # of the usual coverage, or of the usual number of sites with reads


class Totals(NamedTuple):
    """Over some sites, for each of n samples."""

    sites: int
    counts: Floats
    means: Floats
    squares: Floats  # Σ (y - mean)²
    excluded: int = 0
    unusable: tuple[str, ...] = ()  # for each site that was left out as unreadable or out of range, why
    notes: tuple[Note, ...] = ()
    reads: Floats | float = 0.0  # of sequenced samples, in all

    def joined(self, other: "Totals") -> "Totals":
        """Chan's rule, which loses no digits to a large mean."""
        counts, gap = self.counts + other.counts, other.means - self.means
        share = other.counts / np.maximum(counts, 1)
        squares = self.squares + other.squares + gap**2 * self.counts * share
        faults = self.unusable + other.unusable, tuple(distinct(self.notes + other.notes))
        sites, excluded = self.sites + other.sites, self.excluded + other.excluded
        return Totals(sites, counts, self.means + gap * share, squares, excluded, *faults, self.reads + other.reads)


class Quality(NamedTuple):
    """Each array has a row for each sample, NaN where there is nothing to measure."""

    totals: Totals
    pilot: Floats  # (k, n)
    missing: Floats
    level: Floats
    spread: Floats
    scores: Floats  # (n, components)
    shares: Floats  # of the variance, for each component
    nearest: Ints
    distance: Floats  # to the nearest: the root mean square difference over the sites that both have
    repeats: Bools  # (n, n)
    faults: dict[str, Bools]  # by the way in which samples stand out
    coverage: Floats | None = None  # of sequenced samples: the mean number of reads, at the sites that have enough


def measure(source: Source, samples: int, mvalues: bool) -> Quality:
    totals, (_, pilot, reads) = _read(source, samples, mvalues)
    noise = None if reads is None else _sampling_variances(pilot, reads)
    present = ~np.isnan(pilot)
    with np.errstate(all="ignore"):
        missing = 1 - totals.counts / totals.sites
        level = np.where(totals.counts > 0, totals.means, np.nan)
        variance = totals.squares / (totals.counts - 1)
        if noise is not None:
            variance = np.maximum(variance - noise.sum(axis=0) / np.maximum(present.sum(axis=0), 1), 0)
        spread = np.where(totals.counts > 1, np.sqrt(variance), np.nan)
        coverage = None if reads is None else totals.reads / totals.counts
    centred = np.where(present, pilot - np.nanmean(pilot, axis=1, keepdims=True), 0.0)
    gram = centred.T @ centred
    distances = _distances(centred, present, gram, noise)
    ordered = np.sort(distances, axis=1)
    repeats = _repeats(distances, ordered, len(pilot))
    faults = {"missing": missing > np.median(missing) + _GAPS}
    if coverage is not None:  # which differs widely between sound libraries, and the share of sites with it
        faults["missing"] = totals.counts < _SHALLOW * np.median(totals.counts)
        faults["coverage"] = coverage < _SHALLOW * np.nanmedian(coverage)
    if samples >= FEWEST_SAMPLES and len(pilot) >= FEWEST_SITES and np.isfinite(ordered[:, 1]).any():
        faults |= _outliers(ordered[:, 1], level, spread, len(pilot))
    nearest, distance = distances.argmin(axis=1), np.where(np.isfinite(ordered[:, 0]), ordered[:, 0], np.nan)
    scores, shares = _components(gram)
    return Quality(totals, pilot, missing, level, spread, scores, shares, nearest, distance, repeats, faults, coverage)


def _sampling_variances(shares: Floats, reads: Floats) -> Floats:
    """p(1 - p)/N for proportions (k, n) of N reads, and 0 where missing. One read cannot show its own, and gets the
    site's.
    """
    missing = np.isnan(shares)
    reads, products = np.where(missing, 1.0, reads), np.where(missing, 0.0, shares * (1 - shares))
    sums, df = (reads * products).sum(axis=1, keepdims=True), (reads - 1).sum(axis=1, keepdims=True)
    of_site = np.where(df > 0, sums / np.maximum(df, 1), sums.sum() / max(df.sum(), 1))
    return np.where(reads > 1, products / np.maximum(reads - 1, 1), of_site * ~missing)


def _read(source: Source, samples: int, mvalues: bool) -> tuple[Totals, Pilot]:
    totals, sampler = Totals(0, *np.zeros((3, samples))), Sampler(samples, SITES)
    with executors.threads() as executor, closing(source.pieces()) as pieces:
        tasks = ((piece, sampler.below) for piece in executors.quietly(pieces))
        for part, pilot in executors.in_order(executor, _summed, mvalues, tasks):
            totals = totals.joined(part)
            sampler.add(pilot)
            tick("sites", totals.sites, max(source.sites, totals.sites))
    if not len((pilot := sampler.pilot()).keys):
        raise LapError(f"no site has values to check{f'; {totals.unusable[0]}' if totals.unusable else ''}")
    return totals, pilot


def _summed(mvalues: bool, task: tuple[Piece, int]) -> tuple[Totals, Pilot]:
    block = task[0].load()
    y, reads = block.values, block.trials
    if reads is not None:
        y = y / np.where(reads > 0, reads, np.nan)
    low, high = np.fmin.reduce(y, axis=1), np.fmax.reduce(y, axis=1)
    outside = (low < 0) | (high > 1) if mvalues else np.maximum(-low, high) > 1e100
    why = dict.fromkeys(np.flatnonzero(outside).tolist(), "a value out of range") | dict(block.faults)
    usable = np.ones(len(y), bool)
    usable[list(why)] = False
    if mvalues:
        y = to_mvalues(y, np.flatnonzero(usable & ((low == 0) | (high == 1))))[0]
    pilot = Pilot.drawn(block.names, np.flatnonzero(usable & ~np.isnan(low)), y, reads, task[1])
    y = y[usable]
    gaps = np.isnan(y)
    y[gaps] = 0
    counts = len(y) - gaps.sum(axis=0)
    means = y.sum(axis=0) / np.maximum(counts, 1)
    y -= means
    y[gaps] = 0
    unusable = tuple(f"`{block.names[site]}` has {why[site]}" for site in sorted(why))
    totals = Totals(len(y), counts, means, np.einsum("ij,ij->j", y, y), block.excluded, unusable, (*block.notes,))
    return totals if reads is None else totals._replace(reads=reads.sum(axis=0)), pilot


def _components(gram: Floats) -> tuple[Floats, Floats]:
    """R's `prcomp` of the samples, with each missing value at its site's mean. Each score's largest is positive."""
    values, vectors = np.linalg.eigh(gram)
    kept = np.flatnonzero(values > 1e-12 * values[-1])[::-1][:COMPONENTS]
    scores = vectors[:, kept] * np.sqrt(values[kept])
    signs = np.sign(scores[np.abs(scores).argmax(axis=0), np.arange(len(kept))])
    return scores * signs, values[kept] / np.trace(gram)


def _distances(centred: Floats, present: Bools, gram: Floats, noise: Floats | None) -> Floats:
    """d²ᵢⱼ = Σ (yᵢ - yⱼ)² / count, over the sites that both have; infinite for i = j, or where those are too few.

    Any `noise` (k, n) is taken off, but no further than to what chance could leave of it, so that it makes no repeats.
    """
    has = present.astype(float)
    squares, counts = (centred**2).T @ has, has.T @ has
    distances = np.maximum(squares + squares.T - 2 * gram, 0) / np.maximum(counts, 1)
    if noise is not None:
        shared = (noise.T @ has + has.T @ noise) / np.maximum(counts, 1)
        chance = shared * _CHANCE * np.sqrt(2 / np.maximum(counts, 1))
        distances = np.minimum(distances, np.maximum(distances - shared, np.maximum(chance, np.median(chance))))
    distances = np.sqrt(distances)
    distances[counts < min(FEWEST_SITES, counts.max() / 2)] = np.inf
    np.fill_diagonal(distances, np.inf)
    return distances


def _repeats(distances: Floats, ordered: Floats, sites: int) -> Bools:
    """A pair must also be near by the standard of all samples, or the only two of some tissue would count."""
    n, scale = len(distances), np.max(distances, where=np.isfinite(distances), initial=0)
    repeats = distances < 1e-6 * scale  # copies, but for rounding
    for neighbour, share in ((2, _NEAR), (3, _NEAR_THIRD)):
        known = ordered[np.isfinite(ordered[:, neighbour - 1]), neighbour - 1] if n > neighbour else ()
        if sites >= FEWEST_SITES and n >= FEWEST_SAMPLES * (neighbour - 1) and len(known):
            usual = np.minimum(ordered[:, neighbour - 1], np.median(known))
            repeats |= distances < min(share, 1 - _CHANCE / np.sqrt(sites)) * np.minimum.outer(usual, usual)
    return repeats


def _outliers(apart: Floats, level: Floats, spread: Floats, sites: int) -> dict[str, Bools]:
    """`apart` is the distance to the second neighbour, since the first may be a repeat or a second failure."""

    def beyond(values: Floats, least: float) -> Floats:
        """The gaps from the median, where they are large; else 0."""
        known = np.isfinite(values)
        gaps = np.where(known, values - np.median(values[known]), 0) if known.any() else np.zeros(len(values))
        robust_sd = 1.4826 * np.median(np.abs(gaps[known])) if known.any() else 0
        return np.where(np.abs(gaps) > max(_SDS * robust_sd, least), gaps, 0)

    with np.errstate(divide="ignore"):
        return {
            "distance": beyond(np.log(apart), np.log(_FAR)) > 0,
            "level": beyond(level, _SHIFTED * np.median(apart[np.isfinite(apart)])) != 0,
            "spread": (beyond(np.log(spread), max(np.log(_STRETCHED), _CHANCE / np.sqrt(sites))) != 0) | (spread == 0),
        }
