"""`compare`: test nested models against one another."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lapdsl.data.expressions.evaluate import select_rows
from lapdsl.errors import LapError, Span
from lapdsl.formula.terms import Formula, read_formula
from lapdsl.inference.fit import likelihood
from lapdsl.models.comparison import RANDOM_OPTIONS, TEST, TESTS, Step, run_tests, same_data
from lapdsl.models.model import Bound, Model, Setting, bind, fitted, usable_rows
from lapdsl.noise.location import Location
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.runtime.declare import statement
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import listing

if TYPE_CHECKING:
    from lapdsl.arrays import Ints
    from lapdsl.runtime.call import Call
    from lapdsl.runtime.declare import Outcome


class Entry(NamedTuple):
    """One of the models compared. `model` is there if it has been fitted before."""

    setting: Setting
    formula: Formula
    span: Span
    model: Model | None = None


@statement(
    "compare",
    topic="models",
    usage="compare MODEL_OR_FORMULA[, ...]\ncompare laws[, MODEL_OR_FORMULA]",
    example="data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1",
    takes=("model", "formula"),
    words=("laws",),
    count=(1, None),
    options=(TEST._replace(choices=(*TESTS, "none"), help=f"{TEST.help}; `none` lists AIC instead"), *RANDOM_OPTIONS),
)
def _compare(call: Call) -> Outcome:
    """Test nested models: the current one against another, or a chain of several.

    `~ 1` keeps the response, and `. ~ . - a` updates the formula. A chain is sorted by size, and each model is tested
    against the one before. All are fitted to the rows that are complete for every one. The current model stays.

    `compare laws` fits the current formula under each law of a continuous response, and lists AIC, effect and P side
    by side. It tests the last term; `compare laws, y ~ 1` names the other model.
    """
    first = call.arguments[0]
    if isinstance(first, tree.Name) and first.name == "laws" and "laws" not in call.state.models:
        return call.state, _under_each_law(call, call.arguments[1:])
    entries = [_entry(call, node) for node in call.arguments]
    if len(entries) == 1:
        current = call.model()
        entries.insert(0, Entry(current.setting, current.formula, entries[0].span, current))
    listed = call.options["test"] == "none"
    for entry in entries[1:]:
        _check_alike(entries[0], entry, listed)
    rows, left_out = usable_rows([(entry.setting, entry.formula) for entry in entries])
    pairs = sorted(((entry, _bound(call, entry, rows)) for entry in entries), key=lambda pair: pair[1].design.rank)
    for entry, bound in pairs[1:]:
        if not np.array_equal(bound.y, pairs[0][1].y):
            raise _unlike(pairs[0][0], entry, "were fitted to different data")

    def model_of(entry: Entry, bound: Bound) -> Model:
        if entry.model and bound.design is entry.model.fit.design:
            return entry.model
        return fitted(entry.setting, bound, left_out)

    stale = _stale_notes(call, entries)
    if listed:
        return call.state, _listing([model_of(*pair) for pair in pairs], stale)
    for (small, inner), (large, outer) in pairwise(pairs):
        if not outer.design.contains(inner.design):
            raise _not_nested(small, large)
    return call.state, _table(call, model_of(*pairs[-1]), [bound for _, bound in pairs], stale)


def _under_each_law(call: Call, nodes: tuple[tree.Node, ...]) -> Result:
    from lapdsl.models.laws import compare_laws

    current = call.model()
    if not nodes:
        return compare_laws(call, current.setting, current.formula, None, call.node.span)
    if len(nodes) > 1:
        raise LapError("`compare laws` tests the current model against one other: `compare laws, y ~ 1`", nodes[1].span)
    other = _entry(call, nodes[0])
    _check_alike(Entry(current.setting._replace(law=other.setting.law), current.formula, other.span), other, False)
    setting = current.setting if other.model else other.setting
    return compare_laws(call, setting, current.formula, other.formula, other.span)


def _entry(call: Call, node: tree.Node) -> Entry:
    node = tree.ungrouped(node)
    if not isinstance(node, tree.Tilde):
        model = call.model(node)
        return Entry(model.setting, model.formula, node.span, model)
    current = call.model() if len(call.arguments) == 1 else call.state.current
    setting = _setting(call, current) if current else Setting.of(call)
    return Entry(setting, read_formula(node, setting.table, current.formula if current else None), node.span)


def _setting(call: Call, current: Model) -> Setting:
    """A formula takes the current model's law, `where` and weights, and the newest data that it can.

    Beside a fitted model those must still hold that model's response. Formulas alone are not tied to old data.
    """
    own, table = current.setting, call.table
    alone = len(call.arguments) > 1 and all(isinstance(tree.ungrouped(node), tree.Tilde) for node in call.arguments)
    if alone and not any(own.table.columns.get(name) is column for name, column in table.columns.items()):
        return Setting.of(call)
    return own._replace(table=table) if alone or same_data(current, table) else own


def _stale_notes(call: Call, entries: list[Entry]) -> list[Note]:
    """A formula seems to be about the data as they now stand, so say when it is not."""
    typed = [entry.setting for entry in entries if entry.model is None]
    if any(setting.table is not call.table for setting in typed):
        changed = "The data have"
    elif typed and not np.array_equal(typed[0].selected, select_rows(call.state.where, call.table)):
        changed = "`where` has"
    else:
        return []
    message = "changed since the current model was fitted, and this table is of that model's rows. `fit` again first."
    return [note("stale", f"{changed} {message}")]


def _bound(call: Call, entry: Entry, rows: Ints) -> Bound:
    model = entry.model
    if model and len(model.rows) == len(rows):
        return Bound(model.matrix, model.fit.design, model.fit.y[0])
    return bind(call, entry.setting, entry.formula, rows)


def _unlike(first: Entry, other: Entry, fault: str) -> LapError:
    names = f"`{first.formula.text}` and `{other.formula.text}`"
    return LapError(f"{names} {fault}, so they cannot be compared; fit them alike", other.span)


def _check_alike(first: Entry, other: Entry, listed: bool) -> None:
    a, b = first.setting, other.setting
    if first.formula.response_text != other.formula.response_text:
        raise _unlike(first, other, "have different responses")
    if len(a.table) != len(b.table):
        raise _unlike(first, other, "were fitted to different data")
    if not np.array_equal(a.selected, b.selected):
        wheres = " and ".join("none" if where is None else f"`{deparse(where)}`" for where in (a.where, b.where))
        raise _unlike(first, other, f"were fitted to different rows (their `where`: {wheres})")
    if listed and isinstance(a.law, Location) and isinstance(b.law, Location):
        return  # densities of the same response can be set side by side, whatever their law and weights
    if a.law != b.law and not (listed and a.law.name == b.law.name):
        error = _unlike(first, other, f"have different noise laws ({a.law.describe()}; {b.law.describe()})")
        raise error if listed else LapError(f"{error.message}, or list their AIC with `test=none`", other.span)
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


def _table(call: Call, model: Model, bounds: list[Bound], stale: list[Note]) -> Result:
    texts = [bound.matrix.formula.text for bound in bounds]
    designs = [bound.design for bound in bounds]
    steps = [Step(texts[i + 1], f"`{texts[i]}`", *pair) for i, pair in enumerate(pairwise(designs))]
    tested = run_tests(call, model, steps)
    rows = []
    for i, design in enumerate(designs):
        solution = tested.trial.solution(design)
        row = _row(i, texts[i], design.df_residual, likelihood(model.law, design, tested.trial.y, solution))
        rows.append(
            row | {"deviance": solution.deviance[0]} | (tested.cells(i - 1) if i else dict.fromkeys(tested.cells(0)))
        )

    opinions = {i: tested.second_opinion(i) for i in range(len(steps))}
    shown = [f"P = {p:.3g}" + f" for model {i + 2}" * (len(steps) > 1) for i, p in opinions.items() if p is not None]
    below = (f"Second opinion, from ranks alone: {', '.join(shown)}",) if shown and tested.test != "rank" else ()
    notes: list[Note] = [
        note("aliased", f"{step.null} and `{step.label}` are the same model, so there is nothing to test.")
        for step in steps
        if not step.df
    ]
    headings = (
        *_HEADINGS,
        Heading("deviance", model.law.deviance_name),
        Heading("df", "Df", "count"),
        *tested.headings,
    )
    view = View(tested.title, (*tested.heading, *_numbered(texts)), headings, below, detail=tested)
    info = tested.info | {"rank_p_value": opinions[len(steps) - 1]}
    return report("compare", rows, info, [*stale, *tested.notes(opinions), *notes], view)


def _listing(models: list[Model], stale: list[Note]) -> Result:
    if unfit := [model for model in models if not np.isfinite(model.fit.likelihood[1])]:
        raise LapError(f"there is no likelihood under `{unfit[0].law.describe()}`, and so no AIC to list")
    rows = [
        _row(i, model.formula.text, model.fit.df_residual, model.fit.likelihood)
        | {"deviance": model.fit.deviance, "df": None, "statistic": None, "p_value": None}
        for i, model in enumerate(models)
    ]
    texts = [f"{model.formula.text}  ({model.law.describe(model.fit.dispersion)})" for model in models]
    view = View("Models by AIC (lower is better)", _numbered(texts), (*_HEADINGS, Heading("aic", "AIC")))
    info = {"test": "none", "reference": None, "n": len(models[0].rows), "rank_p_value": None}
    return report("compare", rows, info, [*stale, *models[-1].notes], view)


_HEADINGS = (Heading("number", "", "count"), Heading("df_residual", "Res.Df", "count"), Heading("loglik", "logLik"))


def _row(index: int, text: str, df_residual: int, likelihood: tuple[float, float]) -> dict[str, Any]:
    return {
        "number": index + 1,
        "model": text,
        "df_residual": df_residual,
        "loglik": likelihood[0],
        "aic": likelihood[1],
    }


def _numbered(texts: list[str]) -> tuple[str, ...]:
    return tuple(f"Model {i}: {text}" for i, text in enumerate(texts, 1))
