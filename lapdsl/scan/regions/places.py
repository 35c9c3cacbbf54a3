"""A scan's sites in their order along the genome, whatever their order in the file."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.scan.output.results import Sites
from lapdsl.scan.reading.annotation import named_places

_SITES = 500_000  # that are sorted and searched at once, unless one chromosome has more


class Stretch(NamedTuple):
    """The sites of some whole chromosomes, by chromosome and then by position."""

    sites: Ints  # their places in the scan
    codes: Ints  # their chromosomes, as indices into the Genome's names
    position: Floats


class Genome(NamedTuple):
    """The scan's sites as rows of neighbours in the file that share a chromosome. A sorted file has few such rows."""

    names: list[str]  # of the chromosomes
    heads: Ints  # each row's first site. The rows are in the order of their chromosomes
    lengths: Ints
    codes: Ints
    position: Floats  # of every site

    @classmethod
    def of(cls, sites: Sites) -> "Genome | None":
        """None if no site has a known place."""
        if sites.chromosome is None or sites.position is None:
            return None
        heads = np.flatnonzero(np.append(True, sites.chromosome[1:] != sites.chromosome[:-1]))
        lengths, labels = np.diff(heads, append=len(sites.position)), sites.chromosome[heads].tolist()
        # Sites that are named by their places spell the chromosomes as their own genome does, and a browser will too.
        are_probes = named_places(sites.response[:100]).chromosome is None
        spelled = {label: _browser_name(label) if are_probes else label for label in set(labels) if label}
        if not spelled or np.isnan(sites.position).all():
            return None
        names = sorted(set(spelled.values()))
        numbers = {name: code for code, name in enumerate(names)}
        codes = np.array([numbers[spelled[label]] if label else -1 for label in labels])
        order = np.argsort(codes, kind="stable")[np.count_nonzero(codes < 0) :]
        return cls(names, heads[order], lengths[order], codes[order], sites.position)

    def stretches(self, wanted: Bools) -> Iterator[Stretch]:
        """Those of the `wanted` sites that have a place."""
        sizes = np.bincount(self.codes, self.lengths).astype(np.intp)
        batches = ((np.cumsum(sizes) - sizes) // _SITES)[self.codes]
        for rows in np.split(np.arange(len(batches)), np.flatnonzero(np.diff(batches)) + 1):
            sites, codes = self._sites_of(rows)
            kept = wanted[sites] & np.isfinite(self.position[sites])
            yield self._sorted(sites[kept], codes[kept])

    def between(self, name: str, start: float, end: float) -> Stretch:
        """The sites of one chromosome from `start` to `end`."""
        sites, codes = self._sites_of(np.flatnonzero(self.codes == self.names.index(name)))
        kept = (start <= self.position[sites]) & (self.position[sites] <= end)
        return self._sorted(sites[kept], codes[kept])

    def _sites_of(self, rows: Ints) -> tuple[Ints, Ints]:
        lengths = self.lengths[rows]
        sites = np.repeat(self.heads[rows] - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())
        return sites, np.repeat(self.codes[rows], lengths)

    def _sorted(self, sites: Ints, codes: Ints) -> Stretch:
        position = self.position[sites]
        if ((np.diff(position) >= 0) | (np.diff(codes) > 0)).all():
            return Stretch(sites, codes, position)
        order = np.lexsort((position, codes))
        return Stretch(sites[order], codes[order], position[order])


def _browser_name(label: str) -> str:
    """A manifest's `7` or `Chr7` as `chr7`, which is how genome browsers spell it. A scaffold keeps its name."""
    found = re.fullmatch(r"(?i)(?:chr(?:omosome)?[ _]?)?(\d{1,2}|[XYZWM]|MT)", label)
    return f"chr{found[1].upper().replace('MT', 'M')}" if found else label
