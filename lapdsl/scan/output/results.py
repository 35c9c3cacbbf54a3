"""What a scan leaves for `plot` and `take`."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from lapdsl.arrays import Floats
from lapdsl.scan.sources import Origin


class Sites(NamedTuple):
    """Every site of a scan, in input order. The numbers are NaN where a site was not tested."""

    response: NDArray[Any]  # the sites' names, as str
    estimate: Floats  # of the tested coefficient; where several are tested, the one of the greatest size
    p_value: Floats
    fdr: Floats
    chromosome: NDArray[Any] | None = None  # as str and as annotated ("7", "chrX"), "" where unknown
    position: Floats | None = None  # NaN where unknown; None, like `chromosome`, unless `annotate=` gave both
    origin: Origin | None = None
