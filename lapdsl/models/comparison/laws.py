"""`compare laws`: one test under each law whose likelihood is of the same outcomes, side by side."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError, Span
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.terms import Formula
from lapdsl.inference.wald import coefficients
from lapdsl.models.comparison.nesting import same_outcomes
from lapdsl.models.comparison.table import LEVEL, Comparison, Step, Testing
from lapdsl.models.model import Model, fitted
from lapdsl.models.setting import Arrays, Setting, arrays_of, usable_rows
from lapdsl.models.structures import are_alike, coded_like
from lapdsl.noise import families
from lapdsl.noise.family import ParameterError
from lapdsl.noise.law import Law
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.solvers.design.matrix import Design
from lapdsl.watch import tick
from lapdsl.wording import plural

_KEYS = (
    "law",
    "noise",
    "loglik",
    "aic",
    "delta_aic",
    "estimate",
    "se",
    "test",
    "df",
    "statistic",
    "p_value",
    "law_p_value",
    "status",
)


@dataclass
class _Line:
    """What one law has to say, as far as it got."""

    cells: dict[str, Any]
    model: Model | None = None
    error: LapError | None = None
    notes: list[Note] = field(default_factory=list)


def compare_laws(
    testing: Callable[[Model], Testing] | None, setting: Setting, formula: Formula, other: Formula | None, span: Span
) -> Result:
    """Test `formula` against `other`, or else against itself without its last term. With no `testing`, only fit."""
    formulas = [other or formula.with_terms(formula.terms[:-1]), formula]
    rows, left_out = usable_rows([(setting, one) for one in formulas])
    small, large = sorted((arrays_of(setting, one, rows) for one in formulas), key=lambda arrays: arrays.design.rank)
    texts = small.matrix.formula.text, large.matrix.formula.text
    if not (large.design.contains(small.design) and np.array_equal(small.y, large.y)):
        raise LapError(f"`{texts[0]}` and `{texts[1]}` are not nested, so there is no one test to run", span)
    if not are_alike(small.design.structure, large.design.structure):
        raise LapError(f"`{texts[0]}` and `{texts[1]}` differ in their groups, and `compare laws` tests terms", span)
    small = small._replace(design=coded_like(small.design, large.design))
    if small.design.rank == large.design.rank:
        testing = None
    candidates = list(_candidates(setting.law, large))
    if len({name for name, _ in candidates}) == 1:
        raise LapError(
            "`compare laws` is for a continuous response, or successes out of several trials; these counts have only "
            f"the {setting.law.name} law. To weigh two fits of counts, type `compare a, b test=none`"
        )

    @cache
    def residuals() -> Floats:
        plain = families()["laplace"].build()
        return plain.estimate(_design(plain, large), large.y[None], central=True)[0].residuals[0]

    lines = []
    for name, candidate in candidates:
        lines.append(line := _Line(dict.fromkeys(_KEYS) | {"law": name, "noise": name, "status": "ok"}))
        try:
            law, chosen = (candidate, 0) if isinstance(candidate, Law) else candidate(residuals())
            law = law.trusting(setting.law.trusted)
            design = _design(law, large)
            model = line.model = fitted(setting._replace(law=law), large._replace(design=design), left_out)
            loglik, aic = model.fit.likelihood if law.has_likelihood(large.y, design.weights) else (np.nan, np.nan)
            line.cells |= {"noise": law.describe(model.fit.dispersion), "loglik": loglik, "aic": aic + 2 * chosen}
            line.notes = model.caveats()
            if testing:
                step = Step(texts[1], f"`{texts[0]}`", _design(law, small), design)
                tested = Comparison(model, [step], testing(model))
                line.cells |= {"test": tested.test.name, **tested.cells(0)}
                line.notes = tested.notes()
        except LapError as error:
            line.error, line.cells["status"] = error, error.message
        tick()  # a time limit is no fault of one law's
    if lines[0].error and all(line.error for line in lines):
        raise lines[0].error
    return _table(lines, small.matrix, large.matrix, testing is not None)


def _design(law: Law, arrays: Arrays) -> Design:
    if arrays.design.weights is None:  # only weights make one law's design differ from another's
        return arrays.design
    return law.prepare(arrays.matrix.x, arrays.design.structure)


def _candidates(current: Law, large: Arrays) -> Iterator[tuple[str, Law | Callable[[Floats], tuple[Law, int]]]]:
    """The current law, then every other that needs nothing from the user. Some are first `suited` to the residuals."""
    yield current.name, current
    for family in sorted(families().values(), key=lambda family: family.name != "laplace"):
        with suppress(ParameterError):
            law = family.build()
            if _rivals(law, current, large) and (family.suited or law != current.trusting(False)):
                yield family.name, family.suited or law


def _rivals(law: Law, current: Law, large: Arrays) -> bool:
    """An offset is on the link's scale, and would mean something else under another link."""
    same_offset = large.design.offset is None or law.link == current.link
    return same_outcomes(law, current) and same_offset and law.has_likelihood(large.y, large.design.weights)


def _effect(model: Model, small: ModelMatrix) -> tuple[int | None, int]:
    """Which coefficient to show, and how many it is the clearest of: those tested, or else all."""
    names, kept = model.matrix.names, model.fit.design.kept.tolist()
    tested = [j for j in kept if names[j] not in small.names] or kept
    clearness = np.nan_to_num(np.abs(coefficients(model.fit).statistic))
    return max(tested, key=lambda j: round(clearness[j], 9), default=None), len(tested)


def _table(lines: list[_Line], small: ModelMatrix, large: ModelMatrix, testing: bool) -> Result:
    first = next(line.model for line in lines if line.model)
    shown, among = _effect(first, small)
    best = min((line.cells["aic"] for line in lines if line.model and np.isfinite(line.cells["aic"])), default=np.nan)
    for line in lines:
        if line.model:
            line.cells["delta_aic"] = round(line.cells["aic"] - best, 8)  # Laplace and the median tie
        if line.model and shown is not None:
            found = coefficients(line.model.fit)
            line.cells |= {"estimate": found.estimate[shown], "se": found.se[shown]}

    term = None if shown is None else large.names[shown]
    against = [f"Against: {small.formula.text}"] if testing else []
    above = [f"Model: {large.formula.text}", *against, *first.heading[1:]]
    if term:
        which = f", the clearest of {among} coefficients under the first law" if among > 1 else ""
        above.append(f"Effect: {term}{which}")
    links = {line.model.law.link for line in lines if line.model}
    below = []
    for number, line in enumerate(lines, 1):
        if line.model:
            units = line.model.law.link.units if len(links) > 1 else None
            below.append(f"{number}: {line.cells['noise']}" + (f"; its effect is in {units}" if units else ""))
    if len({p < LEVEL for line in lines if (p := line.cells["p_value"]) is not None and np.isfinite(p)}) > 1:
        below.append("The laws disagree at 5 %. Report the one that you chose beforehand, and never the least P.")
    headings = [
        Heading("number", "", "count"),
        Heading("law", "Law", "text"),
        Heading("aic", "AIC"),
        Heading("delta_aic", "Above best"),
        Heading("estimate", "Effect"),
        Heading("se", "Std. Error"),
    ]
    if testing:
        headings += [Heading("test", "Test", "text"), Heading("p_value", "P", "stars")]
    keys = dict.fromkeys(key for line in lines for key in line.cells)
    rows = [{"number": number, **keys, **line.cells} for number, line in enumerate(lines, 1)]
    info = {"formula": large.formula.text, "null": small.formula.text if testing else None, "term": term}
    view = View("The same model under each law", tuple(above), tuple(headings), tuple(below))
    return report("laws", rows, info | {"n": len(first.rows)}, [*first.notes, *_notes(lines)], view)


def _notes(lines: list[_Line]) -> list[Note]:
    """Each remark once, after the rows that it is about; and whether the laws agree."""
    about: dict[tuple[str, str], list[str]] = {}
    for number, line in enumerate(lines, 1):
        refusal = (
            [note("unfitted", f"{'No test' if line.model else 'No fit'}: {line.error.message}.")] if line.error else []
        )
        for entry in (*refusal, *line.notes):
            about.setdefault((entry["code"], entry["message"]), []).append(f"{number} ({line.cells['law']})")
    notes = [
        note(code, f"{plural(len(rows), 'Row')} {', '.join(rows)}. {message}")
        for (code, message), rows in about.items()
    ]
    if any(line.model and line.model.setting.weights is not None and not line.model.law.discrete for line in lines):
        message = "A weight divides its row's variance under some of these laws and its scale under others."
        notes.append(note("weights", f"{message} The rows differ in that too."))
    return notes
