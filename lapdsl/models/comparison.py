"""What `compare`, `anova` and `drop1` share: running the chosen test on pairs of nested models, and the caveats."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Factor, Table
from lapdsl.errors import LapError
from lapdsl.inference import asymptotic
from lapdsl.inference.asymptotic import Verdict
from lapdsl.inference.trial import Trial
from lapdsl.models.caveats import LAW_FREE, law_notes
from lapdsl.models.model import Model
from lapdsl.noise.law import Law
from lapdsl.noise.location import Location
from lapdsl.result import Heading, Note, note
from lapdsl.runtime.options import DRAWS, SEED, Option
from lapdsl.solvers.design import Design
from lapdsl.wording import listing

if TYPE_CHECKING:
    from lapdsl.arrays import Ints
    from lapdsl.runtime.call import Call

TESTS = Law.tests
TEST = Option("test", "choice", "the test; the law's own if left out, which for most is `lr` (D_gen)", choices=TESTS)
STRATA = Option("strata", "column", "for `test=permutation`: shuffle only within these blocks or pairs")
RANDOM_OPTIONS = (DRAWS._replace(help="the number of random draws; 9,999 if left out"), SEED, STRATA)
DEFAULT_DRAWS = 9_999

# The rank scores of a smaller model that is not a one-way layout cost about rows² × columns.
SECOND_OPINION_ROWS = 2_000
SECOND_OPINION_COLUMNS = 50

_WIDER = 1.25  # how much wider than the largest model's a row's residuals must be before its P value is doubted

_NAMES = {"wald": "Wald", "score": "Score", "rank": "Wilcoxon rank score", "exact": "Exact (Monte Carlo)"}


class Step(NamedTuple):
    """One row of a table: `large` tested against `small`, which messages call `null`."""

    label: str
    null: str
    small: Design
    large: Design

    @property
    def df(self) -> int:
        return self.large.rank - self.small.rank


class Tested(NamedTuple):
    """A table's tests. `model` is its largest model, and a step that adds nothing has no verdict."""

    model: Model
    trial: Trial
    test: str
    steps: Sequence[Step]
    verdicts: Sequence[Verdict | None]
    strata: str | None = None

    def cells(self, index: int) -> dict[str, Any]:
        verdict = self.verdicts[index]
        cells: dict[str, Any] = {"df": self.steps[index].df, "statistic": None, "p_value": None}
        if verdict:
            cells |= {"statistic": verdict.statistic[0], "p_value": verdict.p_value[0]}
        return cells | ({"mc_error": verdict and verdict.mc_error[0]} if self.first.draws else {})

    @property
    def first(self) -> Verdict:
        """Any verdict, for what they all share."""
        nothing = np.full(1, np.nan)
        return next(filter(None, self.verdicts), Verdict(nothing, nothing, self.trial.dispersion.df))

    @property
    def info(self) -> dict[str, Any]:
        info = {"test": self.test, "reference": self.first.reference, "n": self.trial.largest.n}
        return info | {key: value for key, value in (("draws", self.first.draws), ("strata", self.strata)) if value}

    @property
    def headings(self) -> tuple[Heading, ...]:
        first, name = self.first, statistic_name(self.model.law, self.test, self.trial.dispersion.df is not None)
        against = name if first.draws else "Chi" if first.df is None else "F"
        error = (Heading("mc_error", "MC error"),) if first.draws else ()
        return (Heading("statistic", name), *error, Heading("p_value", f"Pr(>{against})", "stars"))

    @property
    def title(self) -> str:
        return f"Analysis of {self.model.law.analysis_name}"

    @property
    def heading(self) -> tuple[str, ...]:
        if self.test == "lr":
            return self.model.heading
        draws = f", {self.first.draws:,} draws" if self.first.draws else ""
        within = f" within {self.strata}" if self.strata else ""
        return (*self.model.heading, f"Test: {_NAMES.get(self.test, self.test.capitalize())}{within}{draws}")

    def second_opinion(self, index: int) -> float | None:
        """The rank test's P, where the law asks for it and it is quick."""
        step, verdict = self.steps[index], self.verdicts[index]
        small = step.small
        if verdict is None or not self.model.law.second_opinion or step.large.n == step.large.rank:
            return None
        if self.test == "rank":
            return float(verdict.p_value[0])
        if small.layout is None and (small.n > SECOND_OPINION_ROWS or small.rank > SECOND_OPINION_COLUMNS):
            return None
        return float(asymptotic.rank(self.trial, small, step.large).p_value[0])

    def rejects(self, index: int) -> bool:
        """Whether a test that leans on the law rejects at 5 %."""
        verdict = self.verdicts[index]
        return verdict is not None and self.test not in (*LAW_FREE, "bootstrap") and verdict.p_value[0] < 0.05

    def notes(self, opinions: dict[int, float | None]) -> list[Note]:
        """`opinions` holds the rank test's P for some of the steps."""
        fit = self.model.fit
        fits = [self.trial.fit(step.small) for step in self.steps]
        found = [*fit.notes, *(entry for smaller in fits for entry in fit.law.inspect(smaller))]
        # Each kind once, the largest model's first. Only a Wald test depends on which of many optima is shown.
        by_code = {
            entry["code"]: entry for entry in reversed(found) if entry["code"] != "nonunique" or self.test == "wald"
        }
        if self.first.draws or self.test == "rank":
            by_code.pop("boundary", None)
        return [
            *self.model.notes,
            *by_code.values(),
            *law_notes(self.model, self.test),
            *self._disagreements(opinions),
            *self._omissions(),
            *self._too_few(),
        ]

    def _disagreements(self, opinions: dict[int, float | None]) -> list[Note]:
        doubted = {i: p for i, p in opinions.items() if p is not None and p >= 0.05 and self.rejects(i)}
        if not doubted:
            return []
        places = ", ".join(
            f"P = {p:.2g}" + (f" for `{self.steps[i].label}`" if len(self.steps) > 1 else "")
            for i, p in doubted.items()
        )
        message = (
            f"This test rejects at 5 % but the rank test does not ({places}), so the finding rests on the noise law. "
            "Type `check` to test the law, or add `test=permutation`."
        )
        return [note("law-dependent", message)]

    def _omissions(self) -> list[Note]:
        """The rows that reject although both of their models lack a term that matters.

        That term's effect is then part of their errors, which no longer have the largest model's scale. Only in least
        squares does it cancel from the fall in deviance.
        """
        trial, law = self.trial, self.model.law
        if not isinstance(law, Location) or law.reports_f or self.test in (*LAW_FREE, "score"):
            return []

        def width(design: Design) -> float:
            return float(np.abs(trial.solution(design).residuals).sum()) / max(design.df_residual, 1)

        labels = [
            step.label
            for step, verdict in zip(self.steps, self.verdicts, strict=True)
            if verdict and verdict.p_value[0] < 0.05 and step.large.rank < trial.largest.rank
            if width(step.large) > _WIDER * width(trial.largest)
            and asymptotic.lr(trial, step.large, trial.largest).p_value[0] < 0.01
        ]
        if not labels:
            return []
        message = (
            f"For {listing(labels)} both models leave out terms that matter, so their residuals are wider than the "
            "scale used and the P value may be far too small. Type `drop1` to test terms after all others, or add "
            "`test=permutation`."
        )
        return [note("omitted", message)]

    def _too_few(self) -> list[Note]:
        law = self.model.law
        if self.first.draws or self.test == "rank" or not (few := law.shortage(self.model.fit)):
            return []
        cure = "exact" if "exact" in law.tests else "permutation"
        return [
            note("small-sample", f"With only {few} this P value is rough, and can be too small. Add `test={cure}`.")
        ]


def statistic_name(law: Law, test: str, estimated: bool) -> str:
    """The heading of a test's statistic, where the law's scale is `estimated` or given."""
    if test in ("wald", "score", "rank"):
        return "F" if estimated or test == "rank" else "Chisq"
    return "F" if law.reports_f and estimated else law.statistic_name


def chosen_test(call: Call, law: Law, extra: tuple[str, ...] = ()) -> str:
    """The test that was asked for, or the law's own."""
    return require_test(call, law, call.options["test"] or law.default_test, extra)


def require_test(call: Call, law: Law, test: str, extra: tuple[str, ...] = ()) -> str:
    if test not in (*law.tests, *extra):
        message = f"the {law.name} law has no `{test}` test: {law.why_not(test)}. Use {listing(law.tests, 'or')}"
        raise LapError(message, call.span("test"))
    return test


def run_tests(call: Call, model: Model, steps: Sequence[Step]) -> Tested:
    test, trial = chosen_test(call, model.law), Trial.of(model.fit)
    for option in ("draws", "strata"):
        if call.given(option) and (test in asymptotic.TESTS or (option == "strata" and test != "permutation")):
            raise LapError(f"`{option}` does nothing for `test={test}`; add `test=permutation`", call.span(option))
    for step in steps:
        if np.isinf(trial.solution(step.small).deviance[0]):
            raise LapError(
                f"no fit of {step.null} keeps every residual within the law's bound B, so the law alone rules that "
                "model out and there is no P value; to test it, give the law a wider bound, or `B=inf`"
            )
        trial.fall(step.small, step.large)  # settles every fit before any test reads one
        if test == "rank" and step.large.n == step.large.rank:
            raise LapError("the rank test needs more rows than coefficients", call.span("test"))
    if test in asymptotic.TESTS:
        run, arguments = asymptotic.TESTS[test], []
    else:
        from lapdsl.inference import montecarlo

        run, arguments = montecarlo.TESTS[test], [call.rng(), call.draws(DEFAULT_DRAWS)]
        if name := call.options["strata"]:
            made_since = name not in model.setting.table.columns and same_data(model, call.table)
            arguments.append(strata_of(call, call.table if made_since else model.setting.table, model.rows))
    verdicts = [run(trial, step.small, step.large, *arguments) if step.df else None for step in steps]
    return Tested(model, trial, test, steps, verdicts, call.options["strata"])


def strata_of(call: Call, table: Table, rows: Ints) -> Ints:
    """The stratum of each of these rows, as a number from 0."""
    name, span = call.options["strata"], call.span("strata")
    column = table.column(name, span).take(rows)
    if column.missing.any():
        place = table.place(rows[column.missing.argmax()])
        raise LapError(f"`{name}` is missing in {place}; start again after `where !is.na({name})`", span)
    return np.unique(column.codes if isinstance(column, Factor) else column.values, return_inverse=True)[1]


def same_data(model: Model, table: Table) -> bool:
    """Whether a table is the model's, perhaps with columns added or recoded since."""
    own, response = model.setting.table, model.formula.response
    assert response is not None
    return all(table.columns.get(name) is own.columns[name] for name in columns_in(response, own))
