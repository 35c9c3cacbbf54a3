"""`noise from`: estimate the law from errors or duplicates."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_numbers
from lapdsl.data.expressions.evaluate import Scope, select_rows
from lapdsl.data.selection import column_names, expand_columns
from lapdsl.data.tidying.duplicates import duplicate_rows
from lapdsl.errors import LapError
from lapdsl.explanation import laws
from lapdsl.models.setting import dropped_notes
from lapdsl.noise import families
from lapdsl.noise.law import Law
from lapdsl.result import Heading, Note, View, note, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import Option
from lapdsl.statements.models.noise import TRUST, built, law_info
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import listing

if TYPE_CHECKING:
    from lapdsl.noise.measurements.law_estimate import LawEstimate, Value
    from lapdsl.noise.measurements.law_likelihood import Sample

_SHAPES = ("hermite", "laplace", "linear", "gauss")
_METHODS = {
    "deconvolve": "each taken as the difference of two errors",
    "scaled": "fitted as errors, with p then multiplied by sqrt(2)",
    "differences": "fitted as if they were errors",
}
_FEWEST = 3


class _Errors(NamedTuple):
    """The errors, or the differences between duplicates."""

    values: Floats
    rows: Ints  # of the table
    text: str
    method: str  # "errors" for a single column
    notes: list[Note]

    @property
    def noun(self) -> str:
        return "errors" if self.method == "errors" else "differences"

    def outside(self, bound: float) -> Ints:
        """Those that have no density under this bound."""
        sizes = np.abs(self.values)
        return np.flatnonzero(sizes >= 2 * bound if self.method == "deconvolve" else sizes > bound)


@statement(
    "noise from",
    topic="noise",
    usage="noise from ERRORS | noise from FIRST, SECOND | noise from VALUES by=ID",
    example='data """e\n0.012\n-0.031\n0.004\n-0.009\n0.055\n-0.002"""; noise from e q=0',
    takes=("column",),
    count=(1, 2),
    reports=("noise",),
    explain=laws.noise,
    options=(
        Option("by", "columns", "for duplicates that stand in rows: the columns that two duplicates share"),
        Option("method", "choice", "for duplicates: how differences give errors", "deconvolve", tuple(_METHODS)),
        Option("shape", "choice", "the law to estimate", "hermite", _SHAPES),
        Option("p", "number", "hold the sharpness at this value"),
        Option("q", "number", "hold the strength of the amendment at this value"),
        Option(
            "B", "number", "the bound on the errors; `inf` for laplace and 1 for the others if left out", infinite=True
        ),
        TRUST,
    ),
)
def _noise_from(call: Call) -> Outcome:
    """Estimate the law from a column of errors, or two of duplicate measurements; it becomes the current law.

    Gives p and q by maximum likelihood with their standard errors, the test of q = 0, and the AIC of each shape and
    of the normal law. Errors and differences are taken about zero, with no centring. With `by`, each
    difference is a group's first row minus its second.
    """
    from lapdsl.noise.measurements.law_estimate import computable, estimate_law
    from lapdsl.noise.measurements.law_likelihood import Sample

    shape, p, q = (call.options[name] for name in ("shape", "p", "q"))
    bound = _law(call, p, q).bound
    errors = _read(call)
    _check_bound(call, errors, bound)
    sample, factor = Sample.of(errors.values), math.sqrt(2) if errors.method == "scaled" else 1.0
    if not computable(sample, shape, bound, p):
        message = f"the {errors.noun}, `p` and `B` are too far apart in size for the {shape} shape"
        raise LapError(f"{message}; rescale the data with `let`, or use `shape=laplace`")
    found = estimate_law(sample, shape, bound, p and p / factor, q, errors.method == "deconvolve")
    found = found._replace(p=found.p._replace(estimate=p or found.p.estimate * factor, se=found.p.se * factor))
    law = _law(call, found.p.estimate, found.q.estimate)
    aics = _aics(call, errors, sample, found)
    se = {"p": found.p.se, "q": found.q.se}
    rows = [{"parameter": name, "estimate": value, "se": se.get(name)} for name, value in law.parameters().items()]
    info = {
        **law_info(law),
        "method": errors.method,
        "n": len(errors.values),
        "loglik": found.loglik,
        "aic": found.aic,
        "statistic": found.statistic,
        "p_value": found.p_value,
        **{f"aic_{name}": aic for name, aic in aics.items()},
    }
    how = f", {_METHODS[errors.method]}" if errors.method in _METHODS else ""
    above = [f"From {len(errors.values):,} {errors.noun} `{errors.text}`{how}"]
    if call.state.where is not None:
        above.append(f"Where: {deparse(call.state.where)}")
    headings = (Heading("parameter", "", "text"), Heading("estimate", "Estimate"), Heading("se", "Std. Error"))
    view = View(f"Noise: {law.describe()}", tuple(above), headings, _below(found, aics), subject=law)
    notes = [*errors.notes, *_shift_notes(errors), *_estimate_notes(errors, found, aics)]
    return replace(call.state, law=law), report("noise", rows, info, notes, view)


def _law(call: Call, p: float | None, q: float | None) -> Law:
    shape = call.options["shape"]
    if shape == "laplace" and call.given("q"):
        raise LapError("the laplace law has no `q`; leave it out, or choose another `shape`", call.span("q"))
    if shape == "linear" and call.options["B"] == math.inf and not call.given("q"):
        raise LapError("without a bound, no positive `q` keeps 1 - qu positive; give a finite `B`", call.span("B"))
    given = {"p": p, "q": q, "B": call.options["B"]}
    return built(call, families()[shape], {name: value for name, value in given.items() if value is not None})


def _read(call: Call) -> _Errors:
    table, nodes = call.table, expand_columns(call.arguments, call.table)
    by = column_names(call.options["by"] or (), table)
    if len(nodes) > 2:
        raise LapError(f"duplicates are two columns, and this lists {len(nodes):,}; choose two", nodes[2].span)
    if by and len(nodes) > 1:
        raise LapError("`by` pairs the rows of one column, as in `noise from meth by=id`", call.span("by"))
    if len(nodes) == 1 and not by and call.given("method"):
        raise LapError("`method` is for duplicates, as in `noise from rep1, rep2`", call.span("method"))
    selected = select_rows(call.state.where, table)
    call.limit("rows", len(selected))
    columns = [as_numbers(Scope(table, selected).column(node), node.span) for node in nodes]
    texts = [deparse(node).strip("`") for node in nodes]
    for node, text, column in zip(nodes, texts, columns, strict=True):
        if (vast := np.flatnonzero(np.abs(column) > 1e50)).size:
            place = table.place(selected[vast[0]])
            raise LapError(f"`{text}` is {column[vast[0]]:g} in {place}; leave it out with `where`", node.span)
    values = columns[0] if len(columns) == 1 else columns[0] - columns[1]
    known = ~np.isnan(values)
    missing = {f"`{text}` missing": int(np.isnan(column).sum()) for text, column in zip(texts, columns, strict=True)}
    notes = dropped_notes(len(selected), int(known.sum()), {why: count for why, count in missing.items() if count})
    method = "errors" if len(nodes) == 1 else call.options["method"]
    errors = _Errors(values[known], selected[known], " - ".join(texts), method, notes)
    usable = f"{len(errors.values)} of the data's {len(table):,} rows can be used"
    if by:
        errors = _paired(call, errors, by)
        usable = f"{len(errors.values)} can be formed by {listing(by)}"
    if len(errors.values) < _FEWEST:
        raise LapError(f"estimating a law takes at least {_FEWEST} {errors.noun}, and only {usable}")
    if np.abs(errors.values).mean() < 1e-50:
        raise LapError(f"the {errors.noun} are all zero, or too near it to compute with, so they show no noise")
    return errors


def _paired(call: Call, measured: _Errors, by: list[str]) -> _Errors:
    """The differences between the two rows of each group."""
    first, second, notes = duplicate_rows(call.table, measured.rows, by)
    values = measured.values[first] - measured.values[second]
    text = f"{measured.text} by {', '.join(by)}"
    return _Errors(values, measured.rows[first], text, call.options["method"], [*measured.notes, *notes])


def _check_bound(call: Call, errors: _Errors, bound: float) -> None:
    if (outside := errors.outside(bound)).size:
        worst = outside[np.abs(errors.values[outside]).argmax()]
        raise LapError(
            f"{len(outside):,} of the {errors.noun} cannot arise under the bound B = {bound:g}; the largest is "
            f"{errors.values[worst]:.6g}, in {call.table.place(errors.rows[worst])}. Give a wider `B`, use "
            "`shape=laplace` without one, or rescale the data (percentages: divide by 100)",
            call.span("B"),
        )


def _aics(call: Call, errors: _Errors, sample: Sample, found: LawEstimate) -> dict[str, float]:
    """The chosen shape's as it was fitted, and the others' with p and q free; NaN where the bound rules one out."""
    from lapdsl.noise.measurements.law_estimate import computable, estimate_law, normal_aic

    aics = {}
    for shape in _SHAPES:
        bound = call.options["B"] or families()[shape].build().bound
        if shape == call.options["shape"]:
            aics[shape] = found.aic
        elif errors.outside(bound).size or not computable(sample, shape, bound):
            aics[shape] = math.nan
        else:
            aics[shape] = estimate_law(sample, shape, bound, convolved=errors.method == "deconvolve").aic
    return {**aics, "normal": normal_aic(sample)}


def _below(found: LawEstimate, aics: dict[str, float]) -> tuple[str, ...]:
    lines = []
    if not found.q.held:
        lines.append(f"Test of q = 0: likelihood ratio {found.statistic:.4g}, P = {found.p_value:.3g}")
    ranked = sorted((aic, name) for name, aic in aics.items() if math.isfinite(aic))
    (least, best), others = ranked[0], ranked[1:]
    lines.append(f"AIC: {best} {least:.1f}; " + ", ".join(f"{name} +{aic - least:.1f}" for aic, name in others))
    return tuple(lines)


def _shift_notes(errors: _Errors) -> list[Note]:
    """A shift that is both beyond chance, by the sign test, and large enough to change p."""
    values = errors.values
    median, signs = np.median(values), np.sign(values)
    if abs(signs.sum()) <= 3.3 * math.sqrt(np.count_nonzero(signs)) or abs(median) < 0.3 * np.abs(values).mean():
        return []
    cause = "are these measurements rather than errors?" if errors.method == "errors" else "is one run offset?"
    message = (
        f"The {errors.noun} centre on {median:.3g}, not on zero: {cause} The shift counts as noise here, which makes p "
        "smaller; subtract it with `let` if it should not."
    )
    return [note("shift", message)]


def _estimate_notes(errors: _Errors, found: LawEstimate, aics: dict[str, float]) -> list[Note]:
    notes = [_edge_note(name, value) for name, value in (("p", found.p), ("q", found.q)) if value.edge]
    if found.q_open:
        message = (
            f"These data cannot tell q: every value from 0 to {found.q_limit:.4g} fits about as well. Add `q=0` for "
            "the simpler law."
        )
        notes.append(note("unidentified", message))
    elif not math.isnan(found.q_rival):
        message = (
            f"q = {found.q_rival:.3g} fits nearly as well, with another p; the standard errors are widened for it."
        )
        notes.append(note("unidentified", message))
    if aics["normal"] < found.aic - 4:
        gain = found.aic - aics["normal"]
        notes.append(
            note(
                "shape",
                f"The normal law fits these {errors.noun} better, by {gain:.1f} in AIC; consider `noise normal`.",
            )
        )
    return notes


def _edge_note(name: str, value: Value) -> Note:
    message = (
        f"The estimate of {name} lies on the edge of its range, at {value.estimate:.4g}, so it has no standard error."
    )
    return note("boundary", message + (" The data have no sharp peak at zero." if name == "p" else ""))
