"""A model that is fitted under a ridge or a lasso. It predicts, and tests nothing."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.table import Factor
from lapdsl.errors import LapError
from lapdsl.formula.group_terms import several_levels
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.surprises import names_labels
from lapdsl.formula.terms import Formula, Term
from lapdsl.inference.fit import Fit
from lapdsl.inference.penalty import Path, Shrinkage, Validation, can_penalise
from lapdsl.models.diagnostics.grouped import LEVEL, candidates
from lapdsl.models.model import Model
from lapdsl.models.setting import Setting, dropped_notes, response_of, usable_rows
from lapdsl.result import Note, note
from lapdsl.solvers.design.structure import Structure
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import listing

if TYPE_CHECKING:
    from numpy.random import Generator

_FOLDS = 10
_FEWEST_FOLDS = 3
_ID_LEVELS = (10, 300)  # text is an ID if it has over half as many levels as rows, a number kept within these
_SERVED = ("summary", "predict", "plot path")
_SIZES = (1e-100, 1e100)  # of a column, within which its squares can be summed


@dataclass(frozen=True, eq=False)
class Penalised(Model):
    """`fit` is that of the intercept alone, and is here for its response and its rows' structure."""

    problem: Shrinkage
    strength: float  # lambda
    coefficients: Floats
    validated: tuple[Path, Validation] | None  # None if lambda was given
    subjects: str | None  # whose rows share a fold

    @property
    def beta(self) -> Floats:
        return self.coefficients

    @property
    def penalty(self) -> str:
        return self.problem.penalty

    @cached_property
    def path(self) -> Path:
        return self.validated[0] if self.validated else self.problem.path()

    @property
    def sizes(self) -> Floats:
        """Of the coefficients, for a change of one SD in their columns. The intercept's is 0."""
        return np.abs(self.beta) * self.problem.sds

    def require(self, task: str) -> None:
        if task == "plot":
            raise LapError(f"a {self.penalty} has a plot of its own: `plot path`. For the data, try `plot y ~ x`")
        if task not in _SERVED:
            raise LapError(f"`{task}` is not for a {self.penalty}: {self.why_untested}")

    @property
    def why_untested(self) -> str:
        chosen = " and chooses among them with these same data" if self.penalty == "lasso" else ""
        return (
            f"the penalty pulls the estimates towards 0{chosen}, so the usual errors, tests and intervals would be "
            "wrong. Use `predict` or `plot path`; to test, fit terms that you chose beforehand, without `penalty`"
        )

    def chose(self, formula: Formula) -> bool:
        kept: set[Term] = {block.term for block in self.matrix.blocks if self.beta[block.columns].any()}
        return bool(formula.terms) and set(formula.terms) <= kept and len(kept) < len(self.matrix.blocks)

    @property
    def heading(self) -> tuple[str, ...]:
        how = f", by {self.validated[1].folds}-fold cross-validation" if self.validated else ""
        link = f", link = {self.law.link.name}" if self.law.discrete else ""
        width = f", c = {self.problem.width:.4g} (estimated)" if self.problem.width else ""
        lines = [f"Noise: {self.law.name}{link}{width}", *super().heading[1:]]
        lines.append(f"Penalty: {self.penalty}, lambda = {self.strength:.6g}{how}")
        if self.subjects and self.validated:
            lines.append(f"Groups: each {self.subjects} stays within one fold. That is all: no group effect is fitted")
        elif self.subjects:
            lines.append(f"Groups: {self.subjects} would only make the folds, so with lambda given it does nothing")
        return tuple(lines)

    @cached_property
    def notes(self) -> list[Note]:
        notes = dropped_notes(len(self.setting.selected), len(self.rows), self.left_out)
        if not self.validated:
            return notes
        path, validation = self.validated
        if validation.simplest == 0:
            notes.append(note("lambda", "No lambda predicts clearly better than the intercept does alone."))
        elif validation.best == len(path.lambdas) - 1:
            message = "The best lambda is the smallest that was tried, so less of a penalty may predict better still."
            notes.append(note("lambda", message))
        if not self.subjects and (name := self._likely_subjects()):
            message = (
                f"`{name}` looks like subjects, whose rows were split between the folds. That flatters the error and "
                f"makes lambda too small for new subjects. Add `+ (1 | {quote_name(name)})` to keep them together."
            )
            notes.append(note("grouped", message))
        return notes

    def _likely_subjects(self) -> str | None:
        """By a column's name, or by how alike its rows' responses are. A wide fit would absorb that from residuals."""
        design, used, tried = self.fit.design, set(self.formula.columns), []
        for labels in candidates(replace(self.matrix, factors={}), design):
            if names_labels(labels.name):
                return labels.name
            treatment = labels.name in used and labels.codes.max() < _FOLDS
            if labels.trend is None and not treatment:  # other numbers are measurements, which go with the response
                tried.append((labels.name, labels.likeness(design, self.fit.solution.residuals)))
        return next((name for name, found in tried if found and found.p_value[0] < LEVEL / len(tried)), None)


def without_labels(formula: Formula, setting: Setting) -> tuple[Formula, list[Note]]:
    """Take out of `y ~ .` the columns that cannot predict a new row: the subjects of `(1 | subject)`, and IDs."""

    def is_id(name: str) -> bool:
        column = setting.table.columns[name]
        if not isinstance(column, Factor) or column.fault:
            return False
        counts = column.take(setting.selected).counts
        return np.count_nonzero(counts) > np.clip(counts.sum() / 2, *_ID_LEVELS)

    subjects = {term.name for term in formula.groups}
    ids = [name for name in formula.columns if name not in subjects and is_id(name)]
    labels = subjects.union(ids)
    message = f"`.` leaves out {listing(ids)}: text with so many values is an ID, and cannot predict new subjects."
    terms = tuple(term for term in formula.terms if labels.isdisjoint(term.columns))
    return replace(formula, terms=terms), [note("formula", message)] if ids else []


def penalise(
    setting: Setting, formula: Formula, penalty: str, strength: float | None, rng: Callable[[], Generator]
) -> Penalised:
    """With no `strength`, at the lambda that cross-validation finds best."""
    _require_suitable(setting, formula)
    rows, left_out = usable_rows([(setting, formula)])
    matrix, law = setting.matrix(formula, rows), setting.law
    y, weights = response_of(setting, matrix)
    null = Fit.of(law, law.prepare(matrix.x[:, :1], Structure.of(weights, matrix.offset)), y)
    weights = np.ones(len(y)) if weights is None else weights
    problem = Shrinkage.of(
        law, penalty, matrix.x, y, weights, np.zeros(len(y)) if matrix.offset is None else matrix.offset
    )
    _require_variation(problem, matrix)
    subjects, units = _subjects(setting, formula, rows)
    validated = None
    if strength is None:
        if (count := int(units.max()) + 1) < _FEWEST_FOLDS:
            what = f"levels of `{subjects}`" if subjects else "rows"
            raise LapError(f"cross-validation needs at least {_FEWEST_FOLDS} {what}; give `lambda=` yourself")
        path = problem.path()
        validated = path, problem.validate(path.lambdas, (rng().permutation(count) % _FOLDS)[units])
        strength = float(path.lambdas[validated[1].best])
    return Penalised(setting, matrix, null, left_out, problem, strength, problem.at(strength), validated, subjects)


def _require_suitable(setting: Setting, formula: Formula) -> None:
    if formula.response is None:
        raise LapError(f"the formula needs a response on its left, as in `y {formula.text}`")
    if not can_penalise(setting.law):
        raise LapError(
            f"a penalty needs a loss that is fixed before the fit, and that of `{setting.law.describe()}` has a scale "
            "or a shape of its own; use `noise auto`, `normal`, plain `laplace`, `binomial` or `poisson`"
        )
    if not formula.intercept:
        raise LapError("a penalty shrinks the fit towards its intercept, so the formula needs one; take out the `0`")
    if setting.spread or formula.matched:
        raise LapError("a penalised fit has neither `spread` nor `strata()`; leave that out, or the `penalty`")
    if any(term.slopes.terms for term in formula.groups):
        raise LapError("under a penalty a group term only makes the folds, and has no slopes; write `(1 | subject)`")


def _require_variation(problem: Shrinkage, matrix: ModelMatrix) -> None:
    sizes = np.maximum(matrix.x.max(axis=0), -matrix.x.min(axis=0))
    if (extreme := (sizes > 0) & ((sizes < _SIZES[0]) | (sizes > _SIZES[1]))).any():
        raise LapError(
            f"`{matrix.names[extreme.argmax()]}` is too large or small to compute with; rescale it with `let`"
        )
    if not problem.sds.any():
        raise LapError("no column varies in these rows, so there is nothing to shrink; add terms, or widen `where`")
    if not problem.varies:
        raise LapError(f"the response `{matrix.formula.response_text}` does not vary, so there is nothing to predict")


def _subjects(setting: Setting, formula: Formula, rows: Ints) -> tuple[str | None, Ints]:
    """The outermost grouping's name and codes (n,). Without one, each row stands alone."""
    found = [(term.name, several_levels(term.bar.factors, setting.table, rows).codes) for term in formula.groups]
    name, outer = min(found, key=lambda pair: pair[1].max(), default=(None, np.arange(len(rows))))
    for other, codes in found:
        if len(np.unique(codes * len(rows) + outer)) > codes.max() + 1:
            raise LapError(f"`{name}` and `{other}` are crossed, so no folds keep both whole; keep one group term")
    return name, outer
