"""A table of tests between nested models, and the doubts about it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.errors import LapError
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import TESTS, run_test
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.tests.protocol import Assumes, Draws, Test, TestResult
from lapdsl.models.caveats import Caveat, shown_with
from lapdsl.models.misfit import misfit_caveats
from lapdsl.models.model import Model
from lapdsl.models.symptoms import caveats_of, require_usable
from lapdsl.result import Heading, Note
from lapdsl.solvers.design import Design
from lapdsl.wording import listing

LEVEL = 0.05  # at which notes speak of a test as rejecting

# The rank scores of a smaller model that is not a one-way layout cost about rows² × columns.
SECOND_OPINION_ROWS = 2_000
SECOND_OPINION_COLUMNS = 50

_WIDER = 1.25  # how much wider than the largest model's a row's residuals must be before its P value is doubted


class Testing(NamedTuple):
    """How a table is to be tested."""

    test: Test
    draws: Draws | None = None
    strata: Ints | None = None  # of the model's rows
    strata_name: str | None = None


class Step(NamedTuple):
    """One row of a table: `large` tested against `small`, which messages call `null`."""

    label: str
    null: str
    small: Design
    large: Design

    @property
    def df(self) -> int:
        return self.large.rank - self.small.rank


class Comparison:
    """A table's tests. `model` is its largest model, and a step that adds nothing has no outcome."""

    def __init__(self, model: Model, steps: Sequence[Step], testing: Testing) -> None:
        self.model, self.test, self.strata = model, testing.test, testing.strata_name
        fit = model.fit
        if (strata := testing.strata) is not None:
            within = cache(lambda design: design.with_structure(strata=strata[None]))
            fit = replace(fit, design=within(fit.design))
            steps = [step._replace(small=within(step.small), large=within(step.large)) for step in steps]
        self.fits, self.steps = NestedFits(fit), steps
        for step in steps:  # every fit is settled before any test reads one
            if np.isinf(self.fits.settled(step.small, step.large)[0].deviance[0]):
                raise LapError(
                    f"no fit of {step.null} keeps every residual within the law's bound B, so the law alone rules "
                    "that model out and there is no P value; to test it, give the law a wider bound, or `B=inf`"
                )
        self._smaller = [self.fits.fit(step.small) for step in steps]
        for smaller in self._smaller:
            require_usable(smaller, smaller=True)
        self.outcomes = [
            run_test(self.test, self.fits, step.small, step.large, testing.draws) if step.df else None for step in steps
        ]
        self._opinions: dict[int, float | None] = {}

    @property
    def assumed(self) -> Assumes:
        return self.test.assumes(self.model.law)

    def cells(self, index: int) -> dict[str, Any]:
        outcome = self.outcomes[index]
        cells: dict[str, Any] = {"df": self.steps[index].df, "statistic": None, "p_value": None}
        if outcome:
            cells |= {"statistic": outcome.statistic[0], "p_value": outcome.p_value[0]}
        return cells | ({"mc_error": outcome and outcome.mc_error[0]} if self._first.draws else {})

    @property
    def _first(self) -> TestResult:
        """Any outcome, for what they all share."""
        nothing = np.full(1, np.nan)
        return next(filter(None, self.outcomes), TestResult(nothing, nothing, self.fits.dispersion.df))

    @property
    def info(self) -> dict[str, Any]:
        info = {"test": self.test.name, "reference": self._first.reference, "n": self.fits.largest.n}
        return info | {key: value for key, value in (("draws", self._first.draws), ("strata", self.strata)) if value}

    @property
    def headings(self) -> tuple[Heading, ...]:
        first, name = self._first, self.test.heading(self.model.law, self.fits.dispersion.df is not None)
        against = name if first.draws else "Chi" if first.df is None else "F"
        error = (Heading("mc_error", "MC error"),) if first.draws else ()
        return (Heading("statistic", name), *error, Heading("p_value", f"Pr(>{against})", "stars"))

    @property
    def title(self) -> str:
        return f"Analysis of {self.model.law.analysis_name}"

    @property
    def heading(self) -> tuple[str, ...]:
        if self.test.title is None:
            return self.model.heading
        draws = f", {self._first.draws:,} draws" if self._first.draws else ""
        within = f" within {self.strata}" if self.strata else ""
        return (*self.model.heading, f"Test: {self.test.title}{within}{draws}")

    def second_opinion(self, index: int) -> float | None:
        """The P of the test that the law names for this, where it is quick."""
        if index not in self._opinions:
            self._opinions[index] = self._second_opinion(self.steps[index], self.outcomes[index])
        return self._opinions[index]

    def _second_opinion(self, step: Step, outcome: TestResult | None) -> float | None:
        name, small = self.model.law.second_opinion, step.small
        if outcome is None or name is None or not step.large.df_residual:
            return None
        if self.test is not TESTS[name]:
            if small.layout is None and (small.n > SECOND_OPINION_ROWS or small.rank > SECOND_OPINION_COLUMNS):
                return None
            outcome = run_test(TESTS[name], self.fits, small, step.large)
        return float(outcome.p_value[0])

    def rejects(self, index: int) -> bool:
        outcome = self.outcomes[index]
        return outcome is not None and outcome.p_value[0] < LEVEL

    def rests_on_law(self, index: int) -> bool:
        """Whether a test that assumes the law's shape rejects, and the second opinion does not."""
        return Assumes.SHAPE in self.assumed and self.rejects(index) and (self.second_opinion(index) or 0) >= LEVEL

    def caveats(self, second_opinions: bool = True) -> list[Caveat]:
        """All that threatens this table or would threaten another test's."""
        model = self.model
        return [
            *caveats_of(model.fit, *self._smaller),
            *misfit_caveats(model.fit, model.matrix),
            *(self._disagreements() if second_opinions else ()),
            *self._omissions(),
        ]

    def notes(self, second_opinions: bool = True) -> list[Note]:
        return shown_with(self.caveats(second_opinions), self.test, self.model.law)

    def _disagreements(self) -> list[Caveat]:
        places = [
            f"P = {self.second_opinion(i):.2g}" + (f" for `{step.label}`" if len(self.steps) > 1 else "")
            for i, step in enumerate(self.steps)
            if self.rests_on_law(i)
        ]
        message = (
            f"This test rejects at 5 % but the {self.model.law.second_opinion} test does not ({', '.join(places)}), so "
            "the finding rests on the noise law. Type `check` to test the law, or add `test=permutation`."
        )
        return [Caveat("law-dependent", message, Assumes.SHAPE)] if places else []

    def _omissions(self) -> list[Caveat]:
        """The rows that reject although both of their models lack a term that matters.

        That term's effect is then part of their errors, which no longer have the largest model's scale. Only in least
        squares does it cancel from the drop in deviance.
        """
        fits, law = self.fits, self.model.law
        if not law.additive or law.least_squares:
            return []

        def width(design: Design) -> float:
            return float(np.abs(fits.solution(design).residuals).sum()) / max(design.df_residual, 1)

        labels = [
            step.label
            for i, step in enumerate(self.steps)
            if self.rejects(i) and step.large.rank < fits.largest.rank
            if width(step.large) > _WIDER * width(fits.largest) and lr(fits, step.large, fits.largest).p_value[0] < 0.01
        ]
        message = (
            f"For {listing(labels)} both models leave out terms that matter, so their residuals are wider than the "
            "scale used and the P value may be far too small. Type `drop1` to test terms after all others, or add "
            "`test=permutation`."
        )
        return [Caveat("omitted", message, Assumes.COMMON_SCALE)] if labels else []
