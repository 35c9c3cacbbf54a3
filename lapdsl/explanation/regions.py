"""Regions, cell shares and scores in words."""

from collections.abc import Iterator

from lapdsl.explanation.words import number
from lapdsl.result import Result
from lapdsl.wording import counted, listing


def regions(result: Result, _: object) -> Iterator[str]:
    info = result.info
    yield (
        f"Each of {counted(info['searched'], 'site')} got a z for what the scan tested. A run of neighbours scores the "
        f"sum of what their z has beyond 1.5, and the best runs of at least {counted(info['sites'], 'site')} are the "
        f"candidates. There were {info['candidates']:,}."
    )
    yield (
        "Neighbouring sites rise and fall together, so chance alone makes runs, and the sites' own P values cannot be "
        f"multiplied. The same search was therefore made under {counted(info['relabellings'], 'relabelling')} of the "
        "samples, in which no true effect is left and the neighbours are as alike as before."
    )
    yield (
        "A region's P is the share of the relabellings' runs that score as high; beyond the best of those it is "
        "extrapolated. Its FDR is their mean number over the number in the data. Of the regions with an FDR up to "
        f"{number(info['fdr'], 3)}, about that share or less are expected to be false."
    )
    yield (
        "The FDR is about whether a stretch differs at all. Its ends are uncertain by a site or two, and its delta is "
        "likely overstated, since the region was picked for being large."
    )


def cells(result: Result, _: object) -> Iterator[str]:
    info = result.info
    yield (
        f"Each sample's values at {counted(info['sites'], 'site')} were fitted as a mixture of the reference's "
        f"{listing(info['columns'])}. The shares are at least 0 and add up to 1. A site that lies far from the fit "
        "counts for less (Huber's loss), so a few failed probes or variants move the shares little."
    )
    yield (
        "The shares can only be as good as the reference. A cell type that it lacks is shared out among the others, "
        "and leaves a large error, which is the typical distance of a site from the fit."
    )
    yield (
        "Since the shares add up to 1, a model takes all but one of them as covariates. That adjusts for the mix of "
        "cells, and also removes any true effect that works by changing the mix."
    )


def score(result: Result, _: object) -> Iterator[str]:
    info = result.info
    yield (
        f"Each sample's {listing(info['columns'])} is {number(info['intercept'], 4)} plus the sum, over "
        f"{counted(info['sites'], 'site')}, of its value times the site's coefficient. Where a sample lacks a value, "
        "the mean of the other samples stands in."
    )
    if info["absent"]:
        yield (
            f"The matrix lacks {counted(info['absent'], 'site')} of the list. That treats all samples alike, so they "
            "can still be compared with one another, though less precisely. Their level may be off."
        )
    yield "Some published clocks transform this sum further to give an age. If yours does, do that with `let`."
