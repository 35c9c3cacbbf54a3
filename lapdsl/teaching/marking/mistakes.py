"""How a student's model differs from a solution's. Models are the same if their numbers and column spaces are."""

import math
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.models.model import Model
from lapdsl.models.penalised.model import Penalised
from lapdsl.noise import default_law
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure
from lapdsl.teaching.exercises.work import Work
from lapdsl.wording import listing


class Fault(NamedTuple):
    """One way in which a result is wrong. `message` says what the student did, and does not give the solution away.

    `slip` is set for a fault of the model. It says what was put for what, and so is equal wherever that is repeated.
    """

    mistake: str
    message: str
    slip: Hashable = None


class Pairing:
    """Compares a solution's model, `wanted`, with a student's, in the rows that both have."""

    def __init__(self, wanted: Model, model: Model) -> None:
        self.wanted, self.model = wanted, model
        _, self._ours, self._theirs = np.intersect1d(wanted.rows, model.rows, assume_unique=True, return_indices=True)
        self._y = wanted.fit.y[0][self._ours], model.fit.y[0][self._theirs]
        self._taken_off: tuple[Floats | float, Floats | float] = 0.0, 0.0  # each response, and each design's offset
        if wanted.setting.table.name != model.setting.table.name or not _alike(*self._y):
            self._match_reordered()
        if not _alike(*self._y) and wanted.law.additive and model.law.additive:
            self._match_offsets()

    def _match_offsets(self) -> None:
        """`post ~ offset(pre)` is the model of `post - pre ~ 1`, so compare the responses less their offsets."""
        ours, theirs = _offset(self.wanted.fit.design, self._ours), _offset(self.model.fit.design, self._theirs)
        changes = self._y[0] - ours, self._y[1] - theirs
        if _factor_between(*changes) is not None:
            self._y, self._taken_off = changes, (ours, theirs)

    def _match_reordered(self) -> None:
        """A table that was stacked or averaged by another road holds the same rows in another order."""
        ours, theirs = self.wanted.fit.y[0], self.model.fit.y[0]
        if len(ours) != len(theirs) or not _alike(np.sort(ours), np.sort(theirs)):
            return
        orders = [np.lexsort((np.round(one.fit.fitted, 9), one.fit.y[0])) for one in (self.wanted, self.model)]
        if _alike(self.wanted.fit.fitted[orders[0]], self.model.fit.fitted[orders[1]]):
            self._ours, self._theirs = orders
            self._y = ours[self._ours], theirs[self._theirs]

    @property
    def same_rows(self) -> bool:
        return len(self._ours) == len(self.wanted.rows) == len(self.model.rows)

    @property
    def same_response(self) -> bool:
        return _alike(*self._y)

    @cached_property
    def unit(self) -> float | None:
        """The factor that turns the solution's response into the student's, or None if there is none.

        Kilograms for grams, another base of logarithms and before − after for after − before change no conclusion.
        """
        if self.same_response or self._other_event:
            return 1.0
        ours, theirs = self._y
        names = self.wanted.matrix.names
        if "(Intercept)" in names and len(names) > 1:  # only the intercept feels a shift, as from units inside a log
            ours, theirs = ours - ours.mean(), theirs - theirs.mean()
        factor = _factor_between(ours, theirs)
        if factor is None or not self.model.law.additive or (factor < 0 and not self.same_residuals):
            return None  # under a skewed law, the mirror image of a response is another model
        scale_is_estimated = self.model.fit.dispersion.df is not None
        return factor if scale_is_estimated or math.isclose(abs(factor), 1) else None

    @property
    def same_residuals(self) -> bool:
        """Whether the residuals agree but for their units, as those of `post ~ pre` and `post - pre ~ pre` do."""
        ours, theirs = (one.fit.y[0] - one.fit.fitted for one in (self.wanted, self.model))
        return _factor_between(ours[self._ours], theirs[self._theirs]) is not None

    @property
    def _other_event(self) -> bool:
        """Whether two outcomes have changed places, as with another reference level. That only flips signs."""
        ours, theirs = self._y
        return not self.model.law.additive and bool(np.isin(ours, (0, 1)).all()) and _alike(1 - ours, theirs)

    @property
    def blocks_for_groups(self) -> bool:
        """Whether one model has as a fixed factor what the other has as its one group term."""
        models = sorted((self.wanted, self.model), key=lambda model: len(model.fit.design.structure.groups))
        fixed, mixed = (model.fit.design for model in models)
        if fixed.structure.groups or len(mixed.structure.groups) != 1 or not self.same_rows:
            return False
        codes = mixed.structure.groups[0].codes.ravel()
        blocks = np.unique(codes)
        if len(blocks) > fixed.rank:
            return False
        return _unweighted(fixed, np.arange(fixed.n), 1.0).contains(Design.of(1.0 * (codes[:, None] == blocks)))

    @property
    def same_order(self) -> bool:
        """Whether one response rises, or falls, with the other. Some tests cannot tell such responses apart."""
        ours, theirs = (np.unique(y, return_inverse=True)[1] for y in self._y)
        return len(ours) > 2 and (np.array_equal(ours, theirs) or np.array_equal(ours, theirs.max() - theirs))

    def same_space(self, ours: Design, theirs: Design) -> bool:
        """Whether a design on the solution's rows and one on the student's allow the same fits."""
        if not len(self._ours):
            return ours.rank == theirs.rank
        unit = self.unit or 1.0
        a = _unweighted(ours, self._ours, unit, self._taken_off[0])
        b = _unweighted(theirs, self._theirs, 1.0, self._taken_off[1])
        return a.rank == b.rank and a.contains(b)

    def same_groups(self, ours: Structure, theirs: Structure) -> bool:
        """Whether two structures have the same group terms and matched sets, under whatever names."""

        def same(a: Grouping, b: Grouping) -> bool:
            if not self.same_partition(a.codes, b.codes):
                return False
            first, second = Design.of(a.z[self._ours]), Design.of(b.z[self._theirs])
            return first.rank == second.rank and first.contains(second)

        if len(ours.groups) != len(theirs.groups) or not self.same_partition(ours.matched, theirs.matched):
            return False
        return not len(self._ours) or all(any(same(a, b) for b in theirs.groups) for a in ours.groups)

    def same_partition(self, ours: Ints | None, theirs: Ints | None) -> bool:
        """Whether two sets of codes, (n,) or (1, n), put the same rows together."""
        if ours is None or theirs is None:
            return ours is theirs
        a, b = ours.ravel()[self._ours].tolist(), theirs.ravel()[self._theirs].tolist()
        return len(set(a)) == len(set(b)) == len(set(zip(a, b, strict=True)))

    def setting_faults(self, work: Work) -> list[Fault]:
        """Return the faults in the student's data, law, weights, groups and spread: in all but the fixed terms."""
        return [*self._data_faults(), *self._law_faults(work), *self._structure_faults()]

    def _data_faults(self) -> Iterator[Fault]:
        wanted, model = self.wanted, self.model
        ours, theirs = wanted.setting, model.setting
        responses = wanted.formula.response_text, model.formula.response_text
        other_table = (len(ours.table), ours.table.name) != (len(theirs.table), theirs.table.name)
        if other_table and not (self.same_rows and self.unit):
            if ours.table.name == theirs.table.name:
                message = f"Your table has {len(theirs.table):,} rows, and is not laid out as the task calls for."
                yield Fault("data", message, ("layout", len(ours.table), len(theirs.table)))
            else:
                yield Fault("data", f"Your model is fitted to {theirs.table.name}, not to the exercise's own data.")
            return
        if not self.unit and responses[0] != responses[1]:
            yield Fault("response", f"Your response is `{responses[1]}`, and the task asks about another.", responses)
        elif not self.unit:
            message = f"Your `{responses[1]}` does not hold the exercise's values; it was changed or reloaded."
            yield Fault("data", message, responses)
        other_where = not np.array_equal(ours.selected, theirs.selected)
        if not self.same_rows and (other_where or (self.unit and not self.term_faults())):
            message = f"Your model uses {len(model.rows):,} rows, which are not those that the task asks about."
            yield Fault("rows", message, (ours.selected.tobytes(), theirs.selected.tobytes()))

    def _law_faults(self, work: Work) -> Iterator[Fault]:
        wanted, model = self.wanted, self.model
        if model.law != wanted.law and not _only_idle_trust(wanted, model):
            message = f"Your model's noise law is {model.law.describe()}, which is not the one that the task asks for."
            if (work.before.law or default_law()) == wanted.law and not work.bound.declaration.names_model:
                message += " A model keeps the law it was fitted with: fit again after `noise`."
            yield Fault("law", message, (wanted.law.describe(), model.law.describe()))
        if (penalties := (_penalty(wanted), _penalty(model)))[0] != penalties[1]:
            yield Fault("method", f"Your model has {penalties[1]}, which is not what the task calls for.", penalties)
        ours, theirs = _weights(wanted)[self._ours], _weights(model)[self._theirs]
        if len(ours) and wanted.law.additive and wanted.fit.dispersion.df is not None:
            ours, theirs = ours / ours.mean(), theirs / theirs.mean()  # an estimated scale takes up any factor
        if not _alike(ours, theirs):
            slip = ("weights", wanted.setting.weights_text, model.setting.weights_text)
            yield Fault("weights", "Your rows do not have the weights that the task asks for.", slip)

    def _structure_faults(self) -> Iterator[Fault]:
        ours, theirs = self.wanted.fit.design.structure, self.model.fit.design.structure
        if not self.same_groups(ours, theirs):
            names = [tuple((group.name, group.columns) for group in one.groups) for one in (ours, theirs)]
            if theirs.groups:
                grouped = listing(dict.fromkeys(group.name for group in theirs.groups))
                message = f"Your model's group terms, by {grouped}, are not those that the task calls for."
            elif theirs.matched is not None:
                message = "Your model's matched sets are not those that the task calls for."
            else:
                message = "Your model has no group term, so it leaves out how the rows' groups differ."
            yield Fault("groups", message, ("groups", *names))
        elif not self.same_partition(ours.spread, theirs.spread):
            own = "gives all rows one spread" if theirs.spread is None else "has a `spread=` of its own"
            message = f"Your model {own}, which is not what the task calls for."
            yield Fault("spread", message, ("spread", theirs.spread is None))
        elif ours.restricted != theirs.restricted and not ours.plain and self.wanted.law.least_squares:
            method = "REML" if theirs.restricted else "maximum likelihood"
            yield Fault("method", f"Your model is fitted by {method}, and the task asks for another `method=`.", method)

    def term_faults(self) -> list[Fault]:
        """Return the first fault in the student's fixed terms, or none if they allow the same fits."""
        wanted, model = self.wanted, self.model
        if isinstance(wanted, Penalised) or isinstance(model, Penalised):  # where the columns matter, not their span
            same = set(wanted.matrix.names) == set(model.matrix.names)
        else:
            same = self.same_space(wanted.fit.design, model.fit.design)
        if same:
            return []
        text = f"`{model.formula.text}`"
        shared = set(wanted.formula.columns) & set(model.formula.columns)
        if flat := sorted(shared & _factors(wanted) - _factors(model)):
            message = (
                f"{text} takes {listing(flat)} as a number and fits a straight line through it, but it names groups."
            )
            return [Fault("factor", message, ("flat", *flat))]
        if cut := sorted(shared & _factors(model) - _factors(wanted)):
            message = f"{text} takes {listing(cut)} as groups, but the task means it as a number."
            return [Fault("terms", message, ("cut", *cut))]
        ours, theirs = (frozenset(frozenset(term.columns) for term in one.formula.terms) for one in (wanted, model))
        slip = (ours - theirs, theirs - ours) if ours != theirs else (wanted.formula.text, text)
        if ours - theirs and all(len(term) > 1 and term <= shared for term in ours - theirs):
            return [
                Fault("interaction", f"{text} lacks an interaction: one effect may depend on another variable.", slip)
            ]
        if extra := [term.label for term in model.formula.terms if frozenset(term.columns) not in ours]:
            return [Fault("terms", f"{text} has {listing(extra)}, which the task does not ask for.", slip)]
        fault = "lacks a term" if ours - theirs else "is not the model"
        return [Fault("terms", f"{text} {fault} that the task calls for.", slip)]


def model_faults(wanted: Model, work: Work) -> list[Fault]:
    """Return every way in which the model behind a student's result differs from the solution's."""
    assert work.model is not None
    pairing = Pairing(wanted, work.model)
    return pairing.setting_faults(work) + pairing.term_faults()


def _only_idle_trust(wanted: Model, model: Model) -> bool:
    """Whether two laws differ only by a `trust=true` that leaves the standard errors as they are."""
    if wanted.law.identity() != model.law.identity():
        return False
    fit = (model if wanted.law.trusted else wanted).fit
    return fit.calibration is fit.own_calibration or np.allclose(
        fit.calibration.covariance, fit.own_calibration.covariance, atol=0
    )


def _penalty(model: Model) -> str:
    if not isinstance(model, Penalised):
        return "no penalty"
    return f"a {model.penalty} with lambda {'cross-validated' if model.validated else f'= {model.strength:g}'}"


def _factors(model: Model) -> set[str]:
    """The data columns that enter as factors."""
    nodes = [node for text, node in model.formula.variables.items() if text in model.matrix.factors]
    return {name for node in nodes for name in columns_in(node, model.setting.table)}


def _weights(model: Model) -> Floats:
    weights = model.fit.design.weights
    return np.ones(len(model.rows)) if weights is None else weights[0]


def _alike(a: Floats, b: Floats) -> bool:
    """Equal but for rounding, which is measured against the spread so that an offset of 1e9 hides nothing."""
    return not len(a) or bool(np.abs(a - b).max() <= 1e-9 * np.ptp(a) + 1e-14 * np.abs(a).max())


def _factor_between(a: Floats, b: Floats) -> float | None:
    """The number other than 0 that `a` is multiplied by to give `b`, if there is one."""
    if not a @ b:
        return None
    factor = float(a @ b / (a @ a))
    return factor if _alike(b, factor * a) else None


def _offset(design: Design, rows: Ints) -> Floats | float:
    return 0.0 if design.offset is None else design.offset[0][rows]


def _unweighted(design: Design, rows: Ints, unit: float, taken_off: Floats | float = 0.0) -> Design:
    """The design in some of its rows. `taken_off` is subtracted from its offset, which is then multiplied by `unit`."""
    whole = len(rows) == design.n and np.array_equal(rows, np.arange(design.n))
    if whole and design.row_scale is None and (design.offset is None or unit == 1) and not np.any(taken_off):
        return design
    x = (design.q[0] if design.row_scale is None else design.q[0] / design.row_scale)[:, rows].T
    # Columns that vanish on these rows leave rounding error behind, which must not pass for a direction.
    directions, sizes, _ = np.linalg.svd(x, full_matrices=False)
    left = unit * np.asarray(_offset(design, rows) - taken_off)
    offset = left if left.any() else None
    return Design.of(directions[:, sizes > 1e-9 * sizes.max(initial=0.0)], Structure.of(offset=offset))
