"""A regression quantile of rows in groups. The fit is the plain one; its tests and standard errors are clustered."""

from __future__ import annotations

from collections.abc import Iterator
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Components, Dispersion, Law
from lapdsl.noise.location import working
from lapdsl.noise.measurements import powell
from lapdsl.noise.measurements.quantile import Quantile
from lapdsl.noise.structured.base import Structured
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.matrix import Design, combine, inner_products, inverse_gram
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.least_squares.cluster_covariance import Clusters
from lapdsl.solvers.simplex import sparsity
from lapdsl.solvers.solution import Solution

if TYPE_CHECKING:
    from numpy.random import Generator

_NO_VARIANCE = 1e-10  # of scores whose own variance is 1
_NO_DRAWS = "it says nothing of how groups differ, so it cannot draw new ones"


class ClusteredQuantile(Structured):
    """The quantile is that of all rows together, and not of a typical group's. Only the coarsest grouping counts:
    rows may depend on one another in any way within its levels, which covers finer groups and slopes too.
    """

    base: Quantile
    sign_scores = True
    lacks = MappingProxyType(
        {"lr": "its deviance takes the rows as independent", "exact": _NO_DRAWS, "bootstrap": _NO_DRAWS}
    )

    @classmethod
    def suits(cls, base: Law, structure: Structure) -> bool:
        only_groups = bool(structure.groups) and structure.spread is None and structure.matched is None
        return only_groups and base.quantile is not None

    def __init__(self, base: Law, structure: Structure) -> None:
        super().__init__(base, structure)
        _coarsest(structure)

    def describe(self, dispersion: Dispersion | None = None) -> str:
        return f"{super().describe(dispersion)}, with cluster-robust errors ({'CR2' if self.trusted else 'CR3'})"

    def _clusters(self, design: Design) -> Clusters:
        """Signs take few values, so the scores of a few groups agree by chance more often than CR2 allows for."""
        if len(design.q) > 1:
            raise LapError("under the quantile law with groups, responses that are tested together must share rows")
        return Clusters(design.q[0], _coarsest(design.structure).codes, jackknife=not self.trusted)

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        return self.base.solve(design, y, scale, start, central)

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        """There is no D_gen, and so no factor."""
        solution, dispersion = self.base.estimate(design, y, central)
        return solution, dispersion._replace(factor=np.full(len(y), np.nan), components=Components())

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        """H⁻¹ M H⁻¹, where M is the clusters' from the fit's rank scores, and H = X' f X has `nid`'s densities f.

        Those come from the fits at two quantiles nearby. Where these touch, as with ties, f is Powell's kernel
        estimate, which errs on the side of wide intervals. Groups that lie wholly on one side of the fit show no
        variance within them, yet would if the fit moved a little. So M is at least that of independent rows, over the
        root of the number of groups.
        """
        scores = self.base.scores(design, y, solution, dispersion)[0]
        z, tau = np.nan_to_num(working(design, y)[0], posinf=0.0, neginf=0.0), self.base.tau
        bread = inverse_gram(design.q, sparsity.densities(design, z, tau))
        bread = np.where(np.isnan(bread), inverse_gram(design.q, powell.densities(solution.residuals, tau)), bread)
        meat = self._clusters(design).meat(scores)
        if not self.trusted:
            values, vectors = np.linalg.eigh(np.nan_to_num(meat))
            least = 1 / np.sqrt(_coarsest(design.structure).levels)
            meat = meat + vectors * np.maximum(least - values, 0.0)[:, None] @ vectors.transpose(0, 2, 1)
        return self.base.nu * bread @ meat @ bread

    def denominator_df(
        self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion, contrasts: Floats
    ) -> Floats:
        """Bell and McCaffrey's η. For q > 1 it is 2η/(q + 1), which gives F the mean of Hotelling's T²/q."""
        clusters = self._clusters(design)
        df = np.array([2 * clusters.df(rows) / (len(rows) + 1) for rows in contrasts])
        return np.tile(df, (len(y), 1))

    def score_test(
        self, small: Design, large: Design, y: Floats, solution: Solution, dispersion: Dispersion
    ) -> tuple[Floats, Floats, Floats]:
        """Regress the smaller model's rank scores on the larger model, and test the q further columns by clusters.

        It gives T² (η - q + 1)/η, which over q is F on q and η - q + 1 df; those df; and the effect's sign.
        """
        scores = self.base.scores(small, y, solution, dispersion)[0]
        clusters, tested = self._clusters(large), large.beyond(small)
        q, wishart_df = len(tested), clusters.df(tested)
        df = wishart_df - q + 1
        if df <= 0:
            grouping = _coarsest(large.structure)
            raise LapError(
                f"the {grouping.levels} levels of `{grouping.name}` are too few to test {q} coefficients at once under "
                "the quantile law; test fewer, or use `noise laplace`, which models how the groups differ"
            )
        coef = inner_products(large.q, scores)
        effect, covariance = coef @ tested.T, clusters.meat(scores - combine(large.q, coef), tested)
        # Signs can agree in every group, and leave no residual. The scores then vary as the null says: about 0.
        unanimous = np.linalg.eigvalsh(covariance)[:, 0] < _NO_VARIANCE
        covariance[unanimous] = clusters.meat(scores[unanimous], tested)
        inverse = np.linalg.inv(covariance + _NO_VARIANCE**2 * np.eye(q) + 1e-14 * covariance * np.eye(q))
        chisq = np.einsum("ki,kij,kj->k", effect, inverse, effect) * df / wishart_df
        return np.where(np.isfinite(solution.deviance), chisq, np.nan), np.full(len(y), df), np.sign(effect[:, 0])

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        raise LapError(f"with groups the quantile law only describes a quantile: {_NO_DRAWS}. Use `noise laplace`")

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        """The df allow for few rows, and nothing here needs the sparsity."""
        found = self.base.inspect(design, y, solution, dispersion)
        yield from (finding for finding in found if finding.check not in ("few rows", "no sparsity"))
        coarsest = _coarsest(design.structure)
        numbers = {"group": coarsest.name, "count": coarsest.levels}
        yield Finding("lone group", np.full(len(y), self._clusters(design).lone), numbers)


def _coarsest(structure: Structure) -> Grouping:
    coarsest = min(structure.groups, key=lambda grouping: grouping.levels)
    for grouping in structure.groups:
        if not coarsest.contains(grouping.codes):
            raise LapError(
                f"the quantile law needs groups that are independent of one another, but `{grouping.name}` is crossed "
                f"with `{coarsest.name}`. If it is nested, write `(1 | {coarsest.name}/{grouping.name})`; otherwise "
                "use `noise laplace` or `noise normal`, which take crossed groups"
            )
    return coarsest


LAWS = (ClusteredQuantile,)
