"""What a scan leaves for `plot`, `take` and `regions`."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapdsl.arrays import Floats
from lapdsl.scan.output.heading import Description
from lapdsl.scan.panel.hypotheses import Hypothesis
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
    """Every site of a scan, in input order. The numbers are NaN where a site was not tested.

    A genome's `estimate`, like its study's `delta`, stays on disk, and gives an array for the sites that are asked for.

    In a panel, each site has an entry for each of the `hypotheses` in turn, and `study` is about only one of them.
    """

    response: NDArray[Any]  # the sites' names, as str; or the `Positions` that stand for those
    estimate: Floats  # of the tested coefficient; where several are tested, the one of the greatest size
    p_value: Floats
    fdr: Floats
    chromosome: NDArray[Any] | None = None  # as str and as annotated ("7", "chrX"), "" where unknown
    position: Floats | None = None  # NaN where unknown; None, like `chromosome`, unless `annotate=` gave both
    origin: Origin | None = None
    study: Study | None = None
    hypotheses: Sequence[Hypothesis] = ()

    def label(self, entry: int) -> str:
        """An entry's name in a plot: its site, its hypothesis, or both, as far as it takes to tell it from the rest."""
        count = len(self.hypotheses)
        if count < 2:
            return str(self.response[entry])
        name = self.hypotheses[entry % count].name
        return name if count == len(self.response) else f"{self.response[entry]}, {name}"

    def by_hypothesis(self) -> Iterator[tuple[str, Sites, slice]]:
        """For each hypothesis of a panel: its name, its entries as if they were a whole scan's, and where those are."""
        for number, hypothesis in enumerate(self.hypotheses):
            part = slice(number, None, len(self.hypotheses))
            arrays: dict[str, Any] = {
                key: values[part] for key, values in self._asdict().items() if isinstance(values, np.ndarray)
            }
            yield hypothesis.name, self._replace(hypotheses=(), **arrays), part

    def least(self) -> tuple[NDArray[Any], Floats]:
        """Each site's name, just once, and the least of its P values."""
        count = len(self.hypotheses) or 1
        if count == 1:
            return self.response, self.p_value
        return self.response[::count], np.fmin.reduce(self.p_value.reshape(-1, count), axis=1)
