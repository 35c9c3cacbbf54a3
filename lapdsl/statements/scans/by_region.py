"""A scan by region: the options that join sites, and the regions as a source of their own."""

import numpy as np

from lapdsl.errors import LapError, located
from lapdsl.result import Note
from lapdsl.runtime.call import Call
from lapdsl.runtime.options import Option
from lapdsl.scan.engine import Source
from lapdsl.scan.output.site_notes import site_notes
from lapdsl.scan.reading.annotation import Annotation, Manifest, named_places
from lapdsl.scan.regions import joining
from lapdsl.scan.sources import Origin, exclusion_notes
from lapdsl.scan.values import EXCLUDED
from lapdsl.scan.work import Plan

REGION_OPTIONS = (
    Option("by", "text", "average the sites that share this column of the manifest, such as `gene`, and test that"),
    Option("gap", "count", "average each run of sites within this many bases of the next, and test that", low=0),
)


def chosen_regions(call: Call, manifest: Manifest | None) -> str | None:
    """What makes a region, in words; None if each site is tested alone."""
    by, gap = call.options["by"], call.options["gap"]
    if by is not None and gap is not None:
        raise LapError("`by` and `gap` are two ways to make regions; leave one out", call.span("gap"))
    if by is not None and manifest is None:
        raise LapError('`by` names a column of a manifest; add `annotate="manifest.csv"`', call.span("by"))
    if by is not None:
        return f"the sites that share a `{by}`"
    return None if gap is None else f"sites within {gap:,} bases of the next"


def in_regions(
    call: Call, plan: Plan, sites: Origin, manifest: Manifest | None
) -> tuple[Source, Annotation, list[Note]]:
    """The regions' values, their sizes and places, and the notes on their sites."""
    by, workers = call.options["by"], call.options["workers"]
    listed = joining.listed_sites(plan, sites.source, workers)
    of_sites = manifest.join(listed.names) if manifest else named_places(listed.names)
    if of_sites.chromosome is not None:
        of_sites = of_sites._replace(chromosome=np.asarray(of_sites.chromosome))
    lacked = "place" if by is None else f"`{by}`"
    with located(call.span("gap" if by is None else "by")):
        if by is None:
            joined = joining.by_gap(of_sites, call.options["gap"], listed.standing)
        else:
            joined = joining.by_label(of_sites, by, listed.standing)
        if not joined.names:
            raise LapError(f"no site that can be tested has a {lacked}; scan without regions to see why")
    source = joining.averaged(plan, sites.source, joined, workers)
    annotation = joined.annotation(of_sites, len(listed.standing), lacked)
    notes = [*exclusion_notes(sites, listed.tallies[EXCLUDED]), *site_notes(listed, 0)]
    return source, annotation, notes
