"""What a scan leaves for `plot`, `take` and `regions`."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from lapdsl.arrays import Floats
from lapdsl.scan.output.heading import Description
from lapdsl.scan.pilot import Pilot
from lapdsl.scan.sources import Origin
from lapdsl.scan.work import Plan


class Study(NamedTuple):
    """What it takes to go over a scan's sites again, and to ask the same of them."""

    asked: Description
    plan: Plan  # with any latent factors
    pilot: Pilot
    delta: Floats  # each site's `delta`, or its estimate if the scan has none


class Sites(NamedTuple):
    """Every site of a scan, in input order. The numbers are NaN where a site was not tested."""

    response: NDArray[Any]  # the sites' names, as str
    estimate: Floats  # of the tested coefficient; where several are tested, the one of the greatest size
    p_value: Floats
    fdr: Floats
    chromosome: NDArray[Any] | None = None  # as str and as annotated ("7", "chrX"), "" where unknown
    position: Floats | None = None  # NaN where unknown; None, like `chromosome`, unless `annotate=` gave both
    origin: Origin | None = None
    study: Study | None = None
