"""`compare`: test nested models against one another."""

from dataclasses import replace
from functools import partial

from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Table
from lapdsl.errors import LapError
from lapdsl.explanation import testing
from lapdsl.formula.terms import read_formula, read_other_formula
from lapdsl.inference.tests import offered
from lapdsl.models.comparison.nesting import Entry, compare, require_alike
from lapdsl.models.comparison.table import UnderEachLaw
from lapdsl.models.diagnostics import note_of
from lapdsl.models.imputation.copies import Imputed
from lapdsl.models.model import Model
from lapdsl.models.setting import Setting
from lapdsl.noise.finding import Finding
from lapdsl.result import Result
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.requests import (
    TEST,
    TEST_OPTIONS,
    chosen_imputed_test,
    chosen_setting,
    chosen_testing,
    follows_a_search,
)
from lapdsl.syntax import tree


@statement(
    "compare",
    topic="models",
    usage="compare MODEL_OR_FORMULA[, ...]\ncompare laws[, MODEL_OR_FORMULA]",
    example="data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1",
    takes=("model", "formula"),
    words=("laws",),
    count=(1, None),
    options=(
        TEST._replace(choices=offered("none"), help=f"{TEST.help}; `none` lists AIC instead"),
        *TEST_OPTIONS,
    ),
    reports=("laws",),
    explain=testing.of_compare,
)
def _compare(call: Call) -> Outcome:
    """Test nested models: the current one against another, or a chain of several.

    `~ 1` keeps the response, and `. ~ . - a` updates the formula. A chain is sorted by size, and each model is tested
    against the one before. All are fitted to the rows that are complete for every one. The current model stays.
    A formula with no group term takes the current model's groups and spread; `. ~ . - (1 | g)` tests the groups.

    `compare laws` fits the current formula under each law of the same kind of response, and lists AIC, effect and P
    side by side. It tests the last term; `compare laws, y ~ 1` names the other model.
    """
    first = call.arguments[0]
    if isinstance(first, tree.Name) and first.name == "laws" and "laws" not in call.state.models:
        result, subject = _under_each_law(call, call.arguments[1:]), UnderEachLaw(call.model())
        return call.state, replace(result, _view=replace(result._view, subject=subject))
    entries = [_entry(call, node) for node in call.arguments]
    if len(entries) == 1:
        current = call.model()
        entries.insert(0, Entry(current.setting, current.formula, entries[0].span, current))
    if imputed := _imputed_among(call, entries):
        from lapdsl.models.imputation.tables import chain_table

        return call.state, chain_table(
            imputed, [entry.formula for entry in entries], chosen_imputed_test(call, imputed)
        )
    chosen = None if call.options["test"] == "none" else partial(chosen_testing, call)
    selected = [note_of(Finding("selected")) for entry in entries if entry.setting.stepwise]
    return call.state, compare(entries, chosen, selected)


def _imputed_among(call: Call, entries: list[Entry]) -> Imputed | None:
    """The largest imputed model that takes part. Formulas alone take the current model's copies."""
    models, current = [entry.model for entry in entries if entry.model], call.state.current
    if not models and current and entries[0].setting.selected is current.setting.selected:
        models = [current]
    imputed = [model for model in models if isinstance(model, Imputed)]
    for entry in entries[1:] if imputed else ():
        require_alike(entries[0], entry, listed=False)
    for entry in entries if imputed else ():
        if entry.setting.spread:
            message = "imputed copies cannot allow for this model's `spread`; fit both without `missing=impute`"
            raise LapError(message, entry.span)
    return max(imputed, key=lambda model: model.fit.design.rank, default=None)


def _under_each_law(call: Call, nodes: tuple[tree.Node, ...]) -> Result:
    from lapdsl.models.comparison.laws import compare_laws

    current = call.model()
    current.require("compare laws")
    chosen = None if call.options["test"] == "none" else partial(chosen_testing, call)
    if not nodes:
        return compare_laws(chosen, current.setting, current.formula, None, call.node.span)
    if len(nodes) > 1:
        raise LapError("`compare laws` tests the current model against one other: `compare laws, y ~ 1`", nodes[1].span)
    other = _entry(call, nodes[0])
    require_alike(Entry(current.setting._replace(law=other.setting.law), current.formula, other.span), other, False)
    if other.setting.spread_text != current.setting.spread_text:
        raise LapError("`compare laws` tests terms, so fit both models with the same `spread`", other.span)
    setting = current.setting if other.model else other.setting
    return compare_laws(chosen, setting, current.formula, other.formula, other.span)


def _entry(call: Call, node: tree.Node) -> Entry:
    node = tree.ungrouped(node)
    if not isinstance(node, tree.Tilde):
        model = call.model(node)
        return Entry(model.setting, model.formula, node.span, model)
    current = call.state.current if len(call.arguments) > 1 else call.current_model()
    setting = _setting(call, current) if current else chosen_setting(call)
    read = read_other_formula if current and _has_groups_of(setting.table, current) else read_formula
    formula = read(node, setting.table, current.formula if current else None)
    setting = setting.for_response(formula)._replace(stepwise=follows_a_search(call, node, formula))
    return Entry(setting, formula, node.span)


def _has_groups_of(table: Table, model: Model) -> bool:
    """Other data, which lack a model's grouping columns, do not take its groups."""
    names = (name for node in model.formula.group_nodes for name in columns_in(node, model.setting.table))
    return all(name in table.columns for name in names)


def _setting(call: Call, current: Model) -> Setting:
    """A formula takes the current model's law, `where` and weights, and the newest data that it can.

    Beside a fitted model those must still hold that model's response. Formulas alone are not tied to old data.
    """
    table = call.table
    alone = len(call.arguments) > 1 and all(isinstance(tree.ungrouped(node), tree.Tilde) for node in call.arguments)
    if alone and not any(current.setting.table.columns.get(name) is column for name, column in table.columns.items()):
        return chosen_setting(call)
    own = call.current_model(table=table if alone else None).setting
    return own._replace(table=table) if current.describes(table) else own
