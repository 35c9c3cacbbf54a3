"""What a check of a model is. All the rest of the program knows a check only through this."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum, auto
from functools import cached_property
from typing import TYPE_CHECKING

from lapdsl.arrays import Generator, Ints
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.noise import default_law
from lapdsl.noise.finding import Finding
from lapdsl.wording import some

if TYPE_CHECKING:
    from lapdsl.inference.diagnostics.thorough import Refitted, Rows
    from lapdsl.models.model import Model

FATAL = "error"  # in place of a note's code, where nothing can be inferred from the fit
NO_RESIDUALS = "the model fits the data perfectly"
NO_REFITS = "refitting so large a model is slow (`check draws=199` does it)"


class Shown(IntEnum):
    """The least occasion on which a check is made. It is made on all the greater ones too."""

    WITH_FIT = auto()
    WITH_ERRORS = auto()  # under standard errors and intervals
    WITH_TESTS = auto()  # under a table of tests
    ON_REQUEST = auto()  # by the `check` statement


@dataclass(frozen=True, eq=False)
class Check:
    """One thing that can be amiss with a model: how to look for it, what it threatens, and what to tell the user."""

    name: str
    code: str  # of its note; `explanation.note_meanings` says what each code means
    sentence: str  # of its note, with a {blank} for each of a finding's facts
    threatens: Assumes | None = None  # None if it bears on every result
    look: Callable[[Case], Iterable[Finding]] | None = None  # None if a law, a table or another check reports it
    shown: Shown = Shown.WITH_FIT
    unless: tuple[str, ...] = ()  # the codes of other notes that make its own needless
    in_smaller: bool = False  # it matters in a table's smaller models too

    def bears_on(self, assumed: Assumes) -> bool:
        """Whether a failure of this check matters to a result which assumes this."""
        return self.threatens is None or self.threatens in assumed


@dataclass(frozen=True, eq=False)
class Case:
    """What a check looks at. Only the `check` statement gives an `rng`, and it wants a row from each check."""

    model: Model
    strata: str | None = None  # the column within whose levels a test shuffles
    rng: Generator | None = None
    draws: int = 0  # the refits of simulated data that may be made

    @property
    def thorough(self) -> bool:
        """Whether the `check` statement is asking, so that slow checks may be made."""
        return self.rng is not None

    @property
    def is_perfect(self) -> bool:
        """Whether the residuals are no more than rounding, which leaves nothing to check."""
        fit = self.model.fit
        return bool(abs(fit.residuals).max() <= 1e-13 * abs(fit.y).max())

    @property
    def has_own_errors(self) -> bool:
        """Whether the rows are measurements, and some error is left in each once its groups' effects are taken off."""
        design = self.model.fit.design
        return self.model.law.additive and all(grouping.levels < design.n for grouping in design.structure.groups)

    @property
    def adapts(self) -> bool:
        """Whether the law is the starting one, which claims no scale, shape or spread that a check could refute."""
        return self.model.fit.law.name == default_law().name

    @property
    def why_no_density(self) -> str:
        """Why the residuals cannot be set against a density of errors; empty if they can."""
        fit = self.model.fit
        if not fit.design.structure.plain:
            return "these residuals are not the errors themselves; `plot qq` allows for that"
        if not fit.law.additive:
            return f"under the {fit.law.name} law they follow from the mean"
        if self.is_perfect:
            return NO_RESIDUALS
        return "" if fit.law.density else f"the {fit.law.name} law assumes no density to test"

    @property
    def why_no_claim(self) -> str:
        """Why the law's own scale and shape are not tested; empty if they are."""
        adapts = f"tests under the {self.model.law.name} law assume neither a scale nor a shape"
        return self.why_no_density or (adapts if self.adapts else "")

    @cached_property
    def refitted(self) -> Refitted:
        """What refits of data that are simulated from the law say about its shape."""
        from lapdsl.inference.diagnostics.thorough import refit

        fit = self.model.fit
        assert fit.law.density and self.rng
        return refit(fit.law.density, fit, self.rng, self.draws)

    @cached_property
    def refitted_counts(self) -> tuple[float, Rows]:
        """What refits of simulated counts say: the P value of Pearson's χ², and the outliers."""
        from lapdsl.inference.diagnostics.thorough import refit_counts

        assert self.rng
        return refit_counts(self.model.fit, self.rng, self.draws)

    def places(self, fitted_rows: Ints, most: int = 4) -> str:
        """Where some of the fitted rows stand in the user's file."""
        table, rows = self.model.setting.table, self.model.rows
        return some([table.place(row) for row in rows[fitted_rows[:most]]], len(fitted_rows))
