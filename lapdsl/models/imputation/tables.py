"""The tables of a model that combines imputed copies."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.formula.terms import Formula
from lapdsl.inference.fit import Fit
from lapdsl.inference.imputation.rubin import CombinedTest, combination_of, combined_p_values
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import run_test
from lapdsl.inference.tests.protocol import Test
from lapdsl.models.comparison.rows import numbered
from lapdsl.models.comparison.terms import TYPES, droppable, terms_before
from lapdsl.models.diagnostics.protocol import Shown
from lapdsl.models.imputation.copies import Imputed
from lapdsl.models.model import Model
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import listing

_SHARE = Heading("fmi", "Missing info")


class ImputedStep(NamedTuple):
    """One row of a table: each copy's model matrices without and with what is tested."""

    label: str
    small: list[Floats]
    large: list[Floats]


def with_missing_shares(table: Result, model: Model) -> Result:
    """A table of the coefficients, with the share of each one's information that is missing, if any was imputed."""
    if not isinstance(model, Imputed):
        return table
    rows = model.fit.design.coefficient_rows()
    shares = combination_of(model.fit.copies).df_and_share(rows)[1]
    own = table._view
    headings = list(own.headings or ())
    headings.insert(next((i for i, one in enumerate(headings) if one.key == "df"), len(headings)), _SHARE)
    view = replace(own, headings=tuple(headings), below=(f"Combined by Rubin's rules; n = {len(model.rows):,}",))
    info = table.info | _facts(model) | dict.fromkeys(table.info.keys() & {"r1", "adjusted_r1"})
    cells = [row | {"fmi": share} for row, share in zip(table.rows, shares, strict=True)]
    return report(table.kind, cells, info, [*table.notes, *_too_few_copies(model, shares)], view)


def terms_table(statement: str, model: Imputed, kind: int, test: Test) -> Result:
    """That of `anova`, or of `drop1`. Each test has the scale of its own larger model, as mice's has."""
    terms = model.formula.terms
    if not terms:
        raise LapError(f"`{model.formula.text}` has no terms to test")
    matrix = model.matrix_of(model.formula, "sum" if kind == 3 else None)
    copies, steps = model.columns_of(matrix), []

    def columns(kept: set[int]) -> list[Floats]:
        return [x[:, np.isin(matrix.assign, [0, *(i + 1 for i in kept)])] for x in copies]

    for i, others in terms_before(terms, kind).items():
        if statement == "anova" or terms[i] in droppable(terms):
            steps.append(ImputedStep(terms[i].label, columns(others), columns(others | {i})))
    rows = [{"term": step.label} | _cells(model, step, test) for step in steps]
    method, facts = (TYPES[kind], {"type": kind}) if statement == "anova" else ("Each term is dropped in turn", {})
    above = (f"Model: {model.formula.text}", method)
    return _table(statement, model, test, rows, Heading("term", "", "text"), above, facts)


def chain_table(model: Imputed, formulas: Sequence[Formula], test: Test) -> Result:
    """That of `compare`. Every formula must lie within the model's, or the copies would know nothing of its terms."""
    for formula in formulas:
        if unknown := [name for name in formula.columns if name not in model.formula.columns]:
            raise LapError(
                f"the copies were imputed without {listing(unknown)} in the model, which would draw that test towards "
                f"no effect; type `fit {formula.text} missing=impute`, and compare it with the smaller model"
            )
    design = model.fit.design
    copies = [model.columns_of(model.matrix_of(formula)) for formula in formulas]
    chain = sorted(zip(formulas, copies, strict=True), key=lambda pair: design.with_columns(pair[1][0]).rank)
    for (small, inner), (large, outer) in pairwise([*chain, (model.formula, [model.matrix.x])]):
        alike = small.response_text == large.response_text and _offsets(small) == _offsets(large)
        if small.group_labels or not (alike and design.with_columns(outer[0]).contains(design.with_columns(inner[0]))):
            raise LapError(f"`{small.text}` is not within `{large.text}`; impute the largest model, and compare that")
    cells = [_cells(model, ImputedStep("", inner, outer), test) for (_, inner), (_, outer) in pairwise(chain)]
    rows = [
        {"number": i + 1, "model": formula.text} | own
        for i, ((formula, _), own) in enumerate(zip(chain, [dict.fromkeys(cells[0]), *cells], strict=True))
    ]
    above = numbered([formula.text for formula, _ in chain])
    return _table("compare", model, test, rows, Heading("number", "", "count"), above, {})


def _offsets(formula: Formula) -> list[str]:
    return sorted(map(deparse, formula.offsets))


def _cells(model: Imputed, step: ImputedStep, test: Test) -> dict[str, Any]:
    copies = model.fit.copies
    smalls = [copy.design.with_columns(x) for copy, x in zip(copies, step.small, strict=True)]
    fits = [Fit.of(model.law, copy.design.with_columns(x), copy.y) for copy, x in zip(copies, step.large, strict=True)]
    df = fits[0].design.rank - smalls[0].rank
    if not df:
        return {"df": 0} | dict.fromkeys(("statistic", "df_denominator", "fmi", "p_value", "law_p_value"))

    def combined(fits: list[Fit]) -> CombinedTest:
        if test.uses_covariance:  # the directions of the larger model that the smaller lacks
            return combination_of(fits).test(np.linalg.svd(smalls[0].q[0] @ fits[0].design.q[0].T)[2][-df:])
        outcomes = [run_test(test, NestedFits(fit), small, fit.design) for fit, small in zip(fits, smalls, strict=True)]
        return combined_p_values(np.concatenate([outcome.p_value for outcome in outcomes]), df)

    found, trusted = combined(fits), combined([replace(fit, law=fit.law.trusting()) for fit in fits])
    return {
        "df": df,
        "statistic": found.statistic,
        "df_denominator": found.df,
        "fmi": found.missing_share,
        "p_value": found.p_value,
        "law_p_value": trusted.p_value,
    }


def _table(
    kind: str,
    model: Imputed,
    test: Test,
    rows: list[dict[str, Any]],
    label: Heading,
    above: Sequence[str],
    facts: dict[str, Any],
) -> Result:
    sizes = (Heading("df", "Df", "count"), Heading("df_denominator", "Den.Df"), _SHARE, Heading("statistic", "F"))
    how = f"{test.name}, combined by its P values (D2)"
    if test.uses_covariance:
        how = f"{test.title}, combined by Rubin's rules (D1)"
    by_law = [] if model.fit.calibration.refuted is None else [Heading("law_p_value", "Law's Pr(>F)", "p")]
    headings = (label, *sizes, *by_law, Heading("p_value", "Pr(>F)", "stars"))
    view = View("Combined tests", (*model.heading, f"Test: {how}", *above), headings, subject=model)
    tested = [row for row in rows if row["p_value"] is not None]
    notes = [*model.notes, *model.caveats(test.assumes(model.law), Shown.WITH_TESTS)]
    notes += _too_few_copies(model, np.array([row["fmi"] for row in tested]))
    info = {"test": test.name, "reference": "F", "n": len(model.rows)} | _facts(model) | facts
    return report(kind, rows, info, notes, view)


def _facts(model: Imputed) -> dict[str, Any]:
    return {"draws": len(model.tables), "imputed": model.filled}


def _too_few_copies(model: Imputed, shares: Floats) -> list[Note]:
    """With a copy for each per cent that is missing, another seed gives much the same P (White and others, 2011)."""
    most = 100 * np.nanmax(shares, initial=0.0)
    if len(model.tables) >= most / 2:
        return []
    message = f"Up to {most:.0f} % of the information is missing, so results move with the seed."
    return [note("resamples", f"{message} More `draws=` would steady them.")]
