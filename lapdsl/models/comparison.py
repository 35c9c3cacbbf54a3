"""A table of tests between nested models, and the doubts about it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.errors import LapError
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.shuffling import df_within
from lapdsl.inference.tests import TESTS, run_test
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.tests.protocol import Assumes, Draws, Test, TestResult
from lapdsl.models.advice import advised_test
from lapdsl.models.caveats import Caveat, shown_with
from lapdsl.models.grouped import forgotten_caveats
from lapdsl.models.misfit import misfit_caveats
from lapdsl.models.model import Model
from lapdsl.models.symptoms import caveats_of, require_usable
from lapdsl.models.uncertainty import Basis, Uncertainty
from lapdsl.result import Heading, Note
from lapdsl.solvers.design import Design
from lapdsl.wording import listing

LEVEL = 0.05  # at which notes speak of a test as rejecting

# The rank scores of a smaller model that is not a one-way layout cost about rows² × columns.
QUICK_ROWS = 2_000
QUICK_COLUMNS = 50

_WIDER = 1.25  # how much wider than the largest model's a row's residuals must be before its P value is doubted


class Testing(NamedTuple):
    """How a table is to be tested."""

    test: Test
    draws: Draws | None = None
    strata: Ints | None = None  # of the model's rows
    strata_name: str | None = None
    side: str = "two.sided"
    uncertainty: Uncertainty | None = None  # for the Wald test, if not the model's own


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

    def __init__(self, model: Model, steps: Sequence[Step], testing: Testing, sequential: bool = False) -> None:
        """`sequential` is as in `NestedFits`."""
        self.model, self.test, self.strata = model, testing.test, testing.strata_name
        fit, self.side = model.fit, testing.side
        if (strata := testing.strata) is not None:
            within = cache(lambda design: design.with_structure(strata=strata[None]))
            fit = replace(fit, design=within(fit.design))
            steps = [step._replace(small=within(step.small), large=within(step.large)) for step in steps]
        covariance, self.basis = testing.uncertainty or (None, Basis({}, "", []))
        if covariance:
            self.test = replace(self.test, assumes=lambda law: testing.test.assumes(law) & self.basis.assumes)
        self.fits, self.steps = NestedFits(fit, sequential, covariance), steps
        fitted = [step for step in steps if self.has_deviances]
        for step in fitted:  # every fit is settled before any test reads one
            if np.isinf(self.fits.settled(step.small, step.large)[0].deviance[0]):
                raise LapError(
                    f"no fit of {step.null} keeps every residual within the law's bound B, so the law alone rules "
                    "that model out and there is no P value; to test it, give the law a wider bound, or `B=inf`"
                )
        self._smaller = [self.fits.fit(step.small) for step in fitted]
        for smaller in self._smaller:
            require_usable(smaller, smaller=True)
        self.outcomes = [
            run_test(self.test, self.fits, step.small, step.large, testing.draws, self.side) if step.df else None
            for step in steps
        ]
        self._opinions: dict[tuple[int, str], float | None] = {}

    @property
    def has_deviances(self) -> bool:
        """Whether the table rests on a fit of each model, and not on the largest alone."""
        return not self.fits.law.by_contrasts and "lr" not in self.fits.law.lacks

    @property
    def assumed(self) -> Assumes:
        return self.test.assumes(self.fits.law)

    def cells(self, index: int) -> dict[str, Any]:
        outcome = self.outcomes[index]
        cells: dict[str, Any] = {"df": self.steps[index].df, "statistic": None, "p_value": None}
        if outcome:
            cells |= {"statistic": outcome.statistic[0], "p_value": outcome.p_value[0]}
        if self._first.draws:
            cells["mc_error"] = outcome and outcome.mc_error[0]
        return cells | {"df_denominator": outcome and outcome.denominator}

    @property
    def _first(self) -> TestResult:
        """Any outcome, for what they all share."""
        nothing = np.full(1, np.nan)
        return next(filter(None, self.outcomes), TestResult(nothing, nothing, self.fits.dispersion.df))

    @property
    def info(self) -> dict[str, Any]:
        info = {"test": self.test.name, "reference": self._first.reference, "n": self.fits.largest.n}
        asked = {"draws": self._first.draws, "strata": self.strata, "alternative": self.fits.signed and self.side}
        return info | self.basis.info | {key: value for key, value in asked.items() if value}

    @property
    def headings(self) -> tuple[Heading, ...]:
        first, name = self._first, self.test.heading(self.fits.law, self._estimated)
        against = {"monte-carlo": name, "chisq": "Chi", "F": "F"}[first.reference]
        error = (Heading("mc_error", "MC error"),) if first.draws else ()
        own_df = (Heading("df_denominator", "Den.Df"),) if isinstance(first.df, np.ndarray) else ()
        tail = f"Pr(>{against})" if self.side == "two.sided" else f"P ({self.side})"
        return (*own_df, Heading("statistic", name), *error, Heading("p_value", tail, "stars"))

    @property
    def _estimated(self) -> bool:
        """Whether the statistic allows for an estimated variance."""
        return (self.fits.dispersion.df if self._first.draws else self._first.df) is not None

    @property
    def title(self) -> str:
        return f"Analysis of {self.fits.law.analysis_name}"

    @property
    def heading(self) -> tuple[str, ...]:
        if self.test.title is None:
            return self.model.heading
        draws = f", {self._first.draws:,} draws" if self._first.draws else ""
        within = f" within {self.strata}" if self.strata else ""
        errors = f"; standard errors: {self.basis.text}" if self.basis.text else ""
        return (*self.model.heading, f"Test: {self.test.title}{within}{draws}{errors}")

    def second_opinion(self, index: int, name: str | None = None) -> float | None:
        """The P of the test that the law names for this, or of another in its place; where it can be had quickly."""
        if self.fits.law.second_opinion is None:
            return None
        key = index, name or self.fits.law.second_opinion
        if key not in self._opinions:
            self._opinions[key] = self._opinion(TESTS[key[1]], self.steps[index], self.outcomes[index])
        return self._opinions[key]

    def _opinion(self, test: Test, step: Step, outcome: TestResult | None) -> float | None:
        small = step.small
        if outcome is None or not step.large.df_residual or test.refusal(self.fits.law, small.structure):
            return None
        if self.test is not test:
            if test.simplex_fits > 2 and small.layout is None and (small.n > QUICK_ROWS or small.rank > QUICK_COLUMNS):
                return None
            outcome = run_test(test, self.fits, small, step.large, side=self.side)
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
            *model.selection,
            *caveats_of(model.fit, *self._smaller),
            *misfit_caveats(model.fit, model.matrix),
            *(self._disagreements() if second_opinions else ()),
            *self._omissions(),
            *self._dependence(),
        ]

    def notes(self, second_opinions: bool = True) -> list[Note]:
        return [*shown_with(self.caveats(second_opinions), self.test, self.fits.law), *self.basis.notes]

    def _dependence(self) -> list[Caveat]:
        """A shuffle within strata allows for them. A subject fitted as a factor harms only tests between subjects."""
        model = self.model
        found = forgotten_caveats(model.fit, model.matrix, [self.strata]) if self.strata else list(model.dependence)
        for codes, caveat in model.subjects_as_factors:
            subjects = model.fit.design.with_columns(np.eye(codes.max() + 1)[codes])
            between = (step for step in self.steps if step.df and not df_within(step.small, step.large, codes))
            if any(not step.large.contains(subjects) for step in between):
                found.append(caveat)
        return found

    def _disagreements(self) -> list[Caveat]:
        places = [
            f"P = {self.second_opinion(i):.2g}" + (f" for `{step.label}`" if len(self.steps) > 1 else "")
            for i, step in enumerate(self.steps)
            if self.rests_on_law(i)
        ]
        name = self.fits.law.second_opinion
        message = (
            f"This test rejects at 5 % but the {name} test does not ({', '.join(places)}), so the finding rests on "
            f"the noise law. Type `check` to test the law, or report `test={name}`."
        )
        return [Caveat("law-dependent", message, Assumes.SHAPE)] if places else []

    def _omissions(self) -> list[Caveat]:
        """The rows that reject although both of their models lack a term that matters.

        That term's effect is then part of their errors, which no longer have the largest model's scale. Only in least
        squares does it cancel from the drop in deviance.
        """
        fits, law = self.fits, self.model.law
        if not law.additive or law.least_squares or not self.has_deviances:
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
            "scale used and the P value may be far too small. Type `drop1` to test terms after all others"
            f"{advised_test(self.model.fit, ', or add {}', 'robust')}."
        )
        return [Caveat("omitted", message, Assumes.COMMON_SCALE)] if labels else []
