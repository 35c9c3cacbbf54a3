"""Regions: sites that share an annotation, or lie close together. Each is tested as the mean of its sites.

A sample's mean over a region is one response like any other. So however alike neighbours are, they are never counted
as separate evidence.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.result import note
from lapdsl.scan import executors
from lapdsl.scan.engine import Source, each_block
from lapdsl.scan.reading.annotation import Annotation
from lapdsl.scan.reading.blocks import Block, Pieces, sites_per_block
from lapdsl.scan.records import Records, Status
from lapdsl.scan.work import Plan, Task, prepared, survey
from lapdsl.wording import counted, listing, suggest

_IN_MEMORY = 7_000_000  # cells of each of the regions' sums, beyond which they go to a temporary file


class Regions(NamedTuple):
    """Site `sites[i]` belongs to region `codes[i]`. The sites are in order, and one may come more than once."""

    names: list[str]
    sites: Ints
    codes: Ints

    def annotation(self, of_sites: Annotation, tested: int, why: str) -> Annotation:
        """Each region's size and place. Of `tested` sites, those in no region lack what `why` says."""
        columns = {"sites": np.bincount(self.codes, minlength=len(self.names))}
        chromosome = start = None
        if of_sites.chromosome is not None and of_sites.position is not None:
            first = self.sites[np.unique(self.codes, return_index=True)[1]]
            chromosome, (start, end) = of_sites.chromosome[first], np.full((2, len(first)), np.nan)
            same = of_sites.chromosome[self.sites] == chromosome[self.codes]
            for extreme, ends in ((np.fmin, start), (np.fmax, end)):
                extreme.at(ends, self.codes[same], of_sites.position[self.sites[same]])
            columns |= {"chr": chromosome, "start": start, "end": end}
        notes = list(of_sites.notes)
        if left := tested - len(np.unique(self.sites)):
            notes.append(note("annotation", f"Left out {counted(left, 'site')} with no {why}, and so in no region."))
        return Annotation(columns, ["sites"], chromosome, start, notes)


def by_label(annotation: Annotation, name: str, sites: Ints) -> Regions:
    """A site that lists several labels, as Illumina's `A;A;B` does, belongs to each."""
    genes = (column for column in annotation.shown if name == "gene" and re.search("(?i)gene|symbol", column))
    column = name if name in annotation.columns else next(genes, None)
    if column is None:
        hint = suggest(name, annotation.columns) or f"; those joined are {listing(annotation.columns)}"
        raise LapError(f"the manifest has no column `{name}`{hint}")
    cells = annotation.columns[column]
    if cells.dtype != object:
        raise LapError(f"`{column}` holds positions; to join sites that lie close together, write `gap=500`")
    numbers, pairs = dict[str, int](), []
    for site in sites.tolist():
        for label in dict.fromkeys(filter(None, map(str.strip, cells[site].split(";")))):
            pairs.append((site, numbers.setdefault(label, len(numbers))))
    members = np.array(pairs, np.intp).reshape(-1, 2)
    return Regions(list(numbers), members[:, 0], members[:, 1])


def by_gap(annotation: Annotation, gap: int, sites: Ints) -> Regions:
    """Runs of sites on one chromosome, each within `gap` bases of the next."""
    if annotation.chromosome is None or annotation.position is None:
        raise LapError(
            '`gap` needs each site\'s place; add `annotate="manifest.csv"`, with the columns `chr` and `pos`'
        )
    sites = sites[(annotation.chromosome[sites] != "") & ~np.isnan(annotation.position[sites])]
    numbers = dict[str, int]()
    chromosomes = np.array([numbers.setdefault(name, len(numbers)) for name in annotation.chromosome[sites]], np.intp)
    order = np.lexsort((annotation.position[sites], chromosomes))
    places = annotation.position[sites[order]]
    begins = (np.diff(places, prepend=-np.inf) > gap) | (np.diff(chromosomes[order], prepend=-1) != 0)
    codes = np.empty(len(sites), np.intp)
    codes[order] = np.cumsum(begins) - 1
    spans = zip(annotation.chromosome[sites[order][begins]], places[begins], places[np.roll(begins, -1)], strict=True)
    return Regions([f"chr{re.sub('(?i)^chr', '', name)}:{a:.0f}-{b:.0f}" for name, a, b in spans], sites, codes)


def listed_sites(plan: Plan, source: Source, workers: int | None) -> Records:
    """Every site's name, and whether it can be tested."""
    with executors.threads(workers) as executor:
        return Records.joined(each_block(executor, survey, plan, source, "sites listed"))


def averaged(plan: Plan, source: Source, regions: Regions, workers: int | None) -> Source:
    """The regions as sites, whose values have been through the law and the transform.

    Counts are pooled by their weights. A sample that lacks a site, or has more reads of it, must not move towards the
    levels of the others. So its sum is shifted to what it would be with the mix of sites in all samples together.
    """
    law, shape = plan.models.law, (len(regions.names), plan.models.complete.large.n)
    sums, totals, usual, done = _zeros(shape), _zeros(shape), _zeros(shape), 0
    with (
        executors.threads(workers) as executor,
        closing(each_block(executor, _values, plan, source, "sites gathered into regions")) as parts,
    ):
        for part in parts:
            inside = np.arange(*np.searchsorted(regions.sites, [done, done + len(part.names)]))
            inside = inside[np.argsort(regions.codes[inside], kind="stable")]
            own, starts = np.unique(regions.codes[inside], return_index=True)
            for whole, values in zip((sums, totals, usual), part.addends, strict=True):
                whole[own] += np.add.reduceat(values[regions.sites[inside] - done], starts)
            done += len(part.names)

    def pieces() -> Pieces:
        for start in range(0, shape[0], size := sites_per_block(shape[1])):
            part = slice(start, start + size)
            weights = np.array(totals[part])
            divisor = np.where(weights > 0, weights, np.nan)
            level = usual[part].sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
            shift = level[:, None] * weights - usual[part]
            values = np.array(sums[part] + (np.round(shift) if law.discrete else shift)) / divisor
            values = np.clip(values, law.link.lowest, law.link.highest)
            yield Block(regions.names[part], values, {}, weights=None if law.additive else weights)

    return Source(pieces, shape[0])


def _values(plan: Plan, task: Task) -> Records:
    """Its `addends` are each site's values times their weights, those weights, and its mean times those weights."""
    records, y, weights = prepared(plan, task)
    present = ~np.isnan(y) & (records["status"] == Status.OK)[:, None]
    if plan.models.law.additive:
        weights = None
    elif weights is None:
        weights = plan.models.structure.weights
    weights = present * (1.0 if weights is None else weights)
    weighted = np.where(present, y, 0.0) * weights
    levels = weighted.sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
    records.addends = weighted, weights, levels[:, None] * weights
    return records


def _zeros(shape: Sequence[int]) -> Floats:
    if shape[0] * shape[1] <= _IN_MEMORY:
        return np.zeros(shape)
    try:
        with tempfile.TemporaryFile() as file:
            for _ in range(shape[1]):  # a full disk is an error here, but would be a crash in a sparse file
                file.write(bytes(8 * shape[0]))
            return np.memmap(file, float, "r+", shape=tuple(shape))
    except OSError as error:
        fault = f"cannot hold the regions in {tempfile.gettempdir()}: {error.strerror}"
        raise LapError(f"{fault}; set TMPDIR to a folder with room") from None
