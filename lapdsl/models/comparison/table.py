"""A table of tests between nested models, and the checks that bear on it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.errors import LapError
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.resampling.shuffling import df_within
from lapdsl.inference.tests import run_test
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.tests.protocol import Assumes, Draws, Test, TestResult
from lapdsl.models.diagnostics import bearing_on, note_of
from lapdsl.models.diagnostics.of_laws import require_usable
from lapdsl.models.diagnostics.protocol import Shown
from lapdsl.models.estimates.uncertainty import Uncertainty
from lapdsl.models.model import Model
from lapdsl.noise.finding import Finding
from lapdsl.result import Heading, Note
from lapdsl.solvers.design.matrix import Design
from lapdsl.wording import listing

LEVEL = 0.05  # at which notes speak of a test as rejecting

_WIDER = 1.25  # how much wider than the largest model's a row's residuals must be before its P value is doubted


class Testing(NamedTuple):
    """How a table is to be tested."""

    test: Test
    draws: Draws | None = None
    strata: Ints | None = None  # of the model's rows
    strata_name: str | None = None
    side: str = "two.sided"
    uncertainty: Uncertainty | None = None  # for the Wald test, if not the model's own


class UnderEachLaw(NamedTuple):
    """What `compare laws` is about: this model, which it fitted again under other laws."""

    model: Model


class Step(NamedTuple):
    """One row of a table: `large` tested against `small`, which messages call `null`."""

    label: str
    null: str
    small: Design
    large: Design

    @property
    def df(self) -> int:
        """The number of coefficients that are tested."""
        return self.large.rank - self.small.rank


class Comparison:
    """The tests in one table, each made once. `model` is the largest model; a step that adds nothing has no outcome."""

    def __init__(self, model: Model, steps: Sequence[Step], testing: Testing, sequential: bool = False) -> None:
        """`sequential` is as in `NestedFits`."""
        self.model, self.test, self.strata = model, testing.test, testing.strata_name
        fit, self.side = model.fit, testing.side
        if (strata := testing.strata) is not None:
            within = cache(lambda design: design.with_structure(strata=strata[None]))
            fit = replace(fit, design=within(fit.design))
            steps = [step._replace(small=within(step.small), large=within(step.large)) for step in steps]
        self._errors = errors = testing.uncertainty
        if errors:
            self.test = replace(self.test, assumes=lambda law: errors.assumes)
        self.fits, self.steps = NestedFits(fit, sequential, errors.covariance if errors else None), steps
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
            run_test(self.test, self.fits, *self._tested(step), testing.draws, self.side) if step.df else None
            for step in steps
        ]

    def _tested(self, step: Step) -> tuple[Design, Design]:
        fits = self.fits
        if step.large.rank == fits.largest.rank or not self.tests_within_largest:
            return step.small, step.large
        return fits.within_largest(step.small, step.large), fits.largest

    @property
    def tests_within_largest(self) -> bool:
        """Whether a row whose models both lack some terms is tested with those terms in. Their effects would otherwise
        be part of the errors, while the scale is the largest model's. Only in least squares do they cancel.
        """
        law, shared = self.fits.law, Assumes.COMMON_SCALE in self.test.assumes(self.fits.law.trusting())
        by_deviance = shared and self.has_deviances and not self.test.uses_covariance
        return by_deviance and law.additive and not (law.least_squares or law.trusted)

    @cached_property
    def by_law(self) -> list[TestResult | None]:
        """The outcomes that the same tests have when the law is taken at its word, as under `trust=true`."""
        calibrated = Assumes.CALIBRATION in self.assumed or any(one and one.correction for one in self.outcomes)
        if self.fits.law.trusted or not calibrated:
            return self.outcomes
        fits = self.fits.trusting()
        return [run_test(self.test, fits, s.small, s.large, side=self.side) if s.df else None for s in self.steps]

    @property
    def shows_law(self) -> bool:
        """Whether the law's own P stands beside the one to report: its scale was refuted, or its reference replaced."""
        refuted = self.fits.largest_fit.calibration.refuted is not None and Assumes.CALIBRATION in self.assumed
        return any(refuted or outcome.correction for outcome in self.outcomes if outcome)

    @property
    def has_deviances(self) -> bool:
        """Whether the table rests on a fit of each model, and not on the largest alone."""
        return not self.fits.law.by_contrasts and "lr" not in self.fits.law.lacks

    @property
    def assumed(self) -> Assumes:
        """What this table's P values rest on, which decides the checks that are made for it."""
        return self.test.assumes(self.fits.law)

    def cells(self, index: int) -> dict[str, Any]:
        """Return one step's df, statistic and P values, under the keys that a result's rows have."""
        outcome, own = self.outcomes[index], self.by_law[index]
        cells: dict[str, Any] = {"df": self.steps[index].df} | dict.fromkeys(("statistic", "p_value", "law_p_value"))
        if outcome and own:
            statistic = (own if self.shows_law else outcome).statistic[0]
            cells |= {"statistic": statistic, "p_value": outcome.p_value[0], "law_p_value": own.p_value[0]}
        if self._first.draws:
            cells["mc_error"] = outcome and outcome.mc_error[0]
        if self._has_first_df:
            cells["df_numerator"] = outcome and (cells["df"] if outcome.first_df is None else outcome.first_df[0])
        return cells | {"df_denominator": outcome and outcome.denominator}

    @property
    def _has_first_df(self) -> bool:
        return any(outcome.first_df is not None for outcome in self.outcomes if outcome)

    @property
    def _first(self) -> TestResult:
        """Any outcome, for what they all share."""
        nothing = np.full(1, np.nan)
        return next(filter(None, self.outcomes), TestResult(nothing, nothing, self.fits.dispersion.df))

    @property
    def info(self) -> dict[str, Any]:
        """The facts about the test that go into the result's `info`."""
        info = {"test": self.test.name, "reference": self._first.reference, "n": self.fits.largest.n}
        asked = {
            "correction": self._first.correction,
            "draws": self._first.draws,
            "strata": self.strata,
            "alternative": self.fits.signed and self.side,
        }
        return (
            info | (self._errors.info if self._errors else {}) | {key: value for key, value in asked.items() if value}
        )

    @property
    def headings(self) -> tuple[Heading, ...]:
        """The headings of the columns for the statistic, its df and its P values."""
        first, law = self._first, self.fits.law
        if self.shows_law:
            own = next(filter(None, self.by_law))
            name, tail = self.test.heading(law, own.df is not None), "Pr(>Chi)" if own.df is None else "Pr(>F)"
            by_law = Heading("law_p_value", f"Law's {tail if self.side == 'two.sided' else 'P'}", "p")
            return (Heading("statistic", name), by_law, Heading("p_value", self._label("P"), "stars"))
        name = self.test.heading(law, (self.fits.dispersion.df if first.draws else first.df) is not None)
        against = {"monte-carlo": name, "chisq": "Chi", "F": "F"}[first.reference]
        return (
            *([Heading("df_numerator", "Num.Df")] if self._has_first_df else []),
            *([Heading("df_denominator", "Den.Df")] if isinstance(first.df, np.ndarray) else []),
            Heading("statistic", name),
            *([Heading("mc_error", "MC error")] if first.draws else []),
            Heading("p_value", self._label(f"Pr(>{against})"), "stars"),
        )

    def _label(self, two_sided: str) -> str:
        return two_sided if self.side == "two.sided" else f"P ({self.side})"

    @property
    def title(self) -> str:
        """The table's title, such as "Analysis of variance"."""
        return f"Analysis of {self.fits.law.words.analysis}"

    @property
    def heading(self) -> tuple[str, ...]:
        """The lines above the table that name the law, the test and any corrected reference."""
        lines = list(self.model.heading)
        if self.test.title is not None:
            draws = f", {self._first.draws:,} draws" if self._first.draws else ""
            within = f" within {self.strata}" if self.strata else ""
            errors = f"; standard errors: {self._errors.text}" if self._errors else ""
            lines.append(f"Test: {self.test.title}{within}{draws}{errors}")
        return (*lines, f"Reference: {self._reference}") if self.shows_law else tuple(lines)

    @property
    def _reference(self) -> str:
        """What the P to report comes from, where that is not the law's own."""
        first, refuted = self._first, self.fits.largest_fit.calibration.refuted is not None
        words = ["χ²" if first.df is None else "F", *(["with the residuals' own scale"] if refuted else [])]
        return ", ".join([*words, *self.corrections])

    @property
    def corrections(self) -> list[str]:
        """The words for each small-sample correction that any row has, once each."""
        phrases = (one.correction.split(", ") for one in self.outcomes if one and one.correction)
        return list(dict.fromkeys(phrase for own in phrases for phrase in own))

    def findings(self) -> list[Finding]:
        """The failed checks that threaten this table. Subjects fitted as a factor harm only tests between them."""
        found = self.model.findings(self.assumed, Shown.WITH_TESTS, self._smaller, self.strata)
        kept = [one for one in found if one.check != "subjects as a factor" or self._tests_between(one.facts["cells"])]
        return [*kept, *bearing_on(self._omissions(), self.assumed)]

    def notes(self) -> list[Note]:
        """Return the notes on whatever threatens this table's P values."""
        return [*map(note_of, self.findings()), *(self._errors.notes if self._errors else ())]

    def _tests_between(self, codes: Ints) -> bool:
        """Whether some row tests what differs only between these subjects, in a model that does not hold them all."""
        subjects = self.model.fit.design.with_columns(np.eye(codes.max() + 1)[codes])
        between = (step for step in self.steps if step.df and not df_within(step.small, step.large, codes))
        return any(not step.large.contains(subjects) for step in between)

    def _omissions(self) -> list[Finding]:
        """Under a trusted law, the rows that reject although both of their models lack a term that matters."""
        fits, law = self.fits, self.model.law
        if not law.trusted or not law.additive or law.least_squares or not self.has_deviances:
            return []

        def width(design: Design) -> float:
            return float(np.abs(fits.solution(design).residuals).sum()) / max(design.df_residual, 1)

        labels = [
            step.label
            for step, outcome in zip(self.steps, self.outcomes, strict=True)
            if outcome and outcome.p_value[0] < LEVEL and step.large.rank < fits.largest.rank
            if width(step.large) > _WIDER * width(fits.largest) and lr(fits, step.large, fits.largest).p_value[0] < 0.01
        ]
        return [Finding("omitted", bool(labels), {"rows": listing(labels)})]
