"""Several models on the same rows: the tables of `compare`."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.errors import LapError, Span
from lapdsl.formula.terms import Formula
from lapdsl.models.comparison.rows import MODEL_HEADINGS, model_row, numbered
from lapdsl.models.comparison.table import Comparison, Step, Testing
from lapdsl.models.estimates.variances import variance_table
from lapdsl.models.model import Model, fitted
from lapdsl.models.setting import Arrays, Setting, arrays_of, usable_rows
from lapdsl.models.structures import are_alike, coded_like, same_sets
from lapdsl.noise.law import Law
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import listing


class Entry(NamedTuple):
    """One of the models compared. `model` is there if it has been fitted before."""

    setting: Setting
    formula: Formula
    span: Span
    model: Model | None = None


def compare(entries: list[Entry], testing: Callable[[Model], Testing] | None, notes: list[Note]) -> Result:
    """Make the table of `compare`: sort the models by size, and test each against the one before.

    `testing` chooses the test, given the largest model. If it is None, the models' AIC are listed instead.
    """
    for entry in entries[1:]:
        require_alike(entries[0], entry, listed=testing is None)
    rows, left_out = usable_rows([(entry.setting, entry.formula) for entry in entries])
    pairs = sorted(((entry, _arrays(entry, rows)) for entry in entries), key=lambda pair: pair[1].design.rank)
    for entry, arrays in pairs[1:]:
        if not np.array_equal(arrays.y, pairs[0][1].y):
            raise _unlike(pairs[0][0], entry, "were fitted to different data")

    def model_of(entry: Entry, arrays: Arrays) -> Model:
        if entry.model and arrays.design is entry.model.fit.design:
            return entry.model
        return fitted(entry.setting, arrays, left_out)

    if testing is None:
        return _listing([model_of(*pair) for pair in pairs], notes)
    whole = pairs[-1][1].design
    if not all(are_alike(arrays.design.structure, whole.structure) for _, arrays in pairs):
        models = [model_of(*pair) for pair in pairs]
        return variance_table(models, testing(models[-1]), notes)
    for (small, inner), (large, outer) in pairwise(pairs):
        if not outer.design.contains(inner.design):
            raise _not_nested(small, large)
    largest = model_of(*pairs[-1])
    return _table(largest, [arrays for _, arrays in pairs], testing(largest), notes)


def _arrays(entry: Entry, rows: Ints) -> Arrays:
    model = entry.model
    if model and len(model.rows) == len(rows):
        return Arrays(model.matrix, model.fit.design, model.fit.y[0])
    return arrays_of(entry.setting, entry.formula, rows)


def _unlike(first: Entry, other: Entry, fault: str) -> LapError:
    names = f"`{first.formula.text}` and `{other.formula.text}`"
    return LapError(f"{names} {fault}, so they cannot be compared; fit them alike", other.span)


def same_outcomes(one: Law, other: Law) -> bool:
    """Whether two laws' likelihoods are of the same outcomes: measurements, successes out of trials, or counts."""
    return one.discrete == other.discrete and (not one.discrete or one.link.highest == other.link.highest)


def require_alike(first: Entry, other: Entry, listed: bool) -> None:
    """Refuse two models that differ in response, rows, law or weights. Less is asked if they are only `listed`."""
    a, b = first.setting, other.setting
    if first.formula.response_text != other.formula.response_text:
        raise _unlike(first, other, "have different responses")
    if len(a.table) != len(b.table):
        raise _unlike(first, other, "were fitted to different data")
    if not np.array_equal(a.selected, b.selected):
        wheres = " and ".join("none" if where is None else f"`{deparse(where)}`" for where in (a.where, b.where))
        raise _unlike(first, other, f"were fitted to different rows (their `where`: {wheres})")
    if listed and not a.law.discrete and not b.law.discrete:
        return  # densities of the same response can be set side by side, whatever their law and weights
    if a.law != b.law and not (listed and same_outcomes(a.law, b.law)):
        error = _unlike(first, other, f"have different noise laws ({a.law.describe()}; {b.law.describe()})")
        raise error if listed else LapError(f"{error.message}, or list their AIC with `test=none`", other.span)
    if a.restricted != b.restricted and first.formula.groups and other.formula.groups and not listed:
        raise _unlike(first, other, "have different `method`s")
    ours, theirs = (np.ones(len(a.selected)) if s.weights is None else s.weights[s.selected] for s in (a, b))
    if not np.array_equal(ours, theirs, equal_nan=True):
        raise _unlike(first, other, "have different weights")


def _not_nested(small: Entry, large: Entry) -> LapError:
    apart = [term.label for term in small.formula.terms if term not in large.formula.terms]
    why = f"{listing(apart)} {'is' if len(apart) == 1 else 'are'} only in the first" if apart else ""
    if not why and large.formula.offsets and not small.formula.offsets:
        why = f"only the second has an offset; add `+ offset({deparse(large.formula.offsets[0])})` to the first"
    why = why or "the second cannot express every fit of the first (look at intercepts, offsets and changed columns)"
    message = f"`{small.formula.text}` and `{large.formula.text}` are not nested: {why}. `test=none` lists their AIC"
    return LapError(message, large.span if small.model and not large.model else small.span)


def _table(model: Model, chain: list[Arrays], testing: Testing, stale: list[Note]) -> Result:
    texts = [arrays.matrix.formula.text for arrays in chain]
    designs = [*(coded_like(arrays.design, chain[-1].design) for arrays in chain[:-1]), chain[-1].design]
    steps = [Step(texts[i + 1], f"`{texts[i]}`", *pair) for i, pair in enumerate(pairwise(designs))]
    tested = Comparison(model, steps, testing)
    rows = []
    for i, design in enumerate([tested.steps[0].small, *(step.large for step in tested.steps)]):
        cells = tested.cells(i - 1) if i else dict.fromkeys(tested.cells(0))
        rows.append(
            model_row(i, texts[i], design, None if "lr" in tested.fits.law.lacks else tested.fits.fit(design)) | cells
        )

    notes: list[Note] = [
        note("aliased", f"{step.null} and `{step.label}` are the same model, so there is nothing to test.")
        for step in steps
        if not step.df
    ]
    number, df_residual, loglik = MODEL_HEADINGS
    shown_facts = [df_residual] if model.fit.design.structure.plain else []
    if tested.has_deviances:
        shown_facts += [loglik, Heading("deviance", tested.fits.law.words.deviance)]
    headings = (number, *shown_facts, Heading("df", "Df", "count"), *tested.headings)
    view = View(tested.title, (*tested.heading, *numbered(texts)), headings, subject=tested)
    return report("compare", rows, tested.info, [*stale, *model.notes, *tested.notes(), *notes], view)


def _listing(models: list[Model], stale: list[Note]) -> Result:
    if unfit := [model for model in models if not np.isfinite(model.fit.likelihood[1])]:
        raise LapError(f"there is no likelihood under `{unfit[0].law.describe()}`, and so no AIC to list")
    for model in models if len({model.law.name for model in models}) > 1 else ():
        if not model.law.has_likelihood(model.fit.y, model.fit.design.weights):
            raise LapError(
                f"the {model.law.name} law fits some of these values only by moving them, so its AIC cannot be set "
                "beside another law's; leave out those rows with `where`, and fit both again"
            )
    if not all(same_sets(*(one.fit.design.structure.matched for one in pair)) for pair in pairwise(models)):
        raise LapError(
            "a likelihood that is conditional on matched sets leaves out their totals, so its AIC can be set only "
            "beside that of a model with the same `strata()`"
        )
    untested = dict.fromkeys(("df", "statistic", "p_value", "law_p_value", "df_denominator"))
    rows = [
        model_row(i, model.formula.text, model.fit.design, model.fit) | untested | {"bic": model.fit.bic}
        for i, model in enumerate(models)
    ]
    texts = [f"{model.text}  ({model.law.describe(model.fit.dispersion)})" for model in models]
    headings = (*MODEL_HEADINGS, Heading("aic", "AIC"), Heading("bic", "BIC"))
    view = View("Models by AIC (lower is better)", numbered(texts), headings)
    info = {"test": "none", "reference": None, "n": len(models[0].rows)}
    return report("compare", rows, info, [*stale, *models[-1].notes], view)
