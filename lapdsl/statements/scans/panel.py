"""The options by which a scan tests several hypotheses at each site: `each=`, `pairs=` and `versus=`."""

from dataclasses import replace

import numpy as np

from lapdsl.data.expressions.evaluate import check_names
from lapdsl.data.selection import expand_columns
from lapdsl.data.table import Table
from lapdsl.errors import LapError, located
from lapdsl.formula.algebra import is_dot
from lapdsl.formula.terms import Formula, Term
from lapdsl.models.setting import Setting
from lapdsl.runtime.call import Call
from lapdsl.runtime.options import Option
from lapdsl.scan.panel.hypotheses import Hypothesis, Panel, compared, compared_exposures, with_exposure
from lapdsl.scan.sources import Origin, first_values
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import counted

MOST_TESTS = 20_000_000  # each takes about 150 bytes

PANEL_OPTIONS = (
    Option("each", "columns", "exposures: columns or terms, each of which is added to the model in turn, and tested"),
    Option("pairs", "flag", "compare each two levels of the factor that is tested, in a row of their own", False),
    Option("versus", "level", "compare each other level of that factor with this one"),
    Option("adjust", "choice", "also adjust P for the number of all the tests", "none", ("holm", "bonferroni", "none")),
)


def with_ranges(node: tree.Tilde, table: Table) -> tree.Tilde:
    """The formula with its responses as a list, in which ranges are written out. A matrix's path stays as it is."""
    left = node.left
    if left is None or isinstance(left, tree.String) or (isinstance(left, tree.Vector) and not left.items):
        return node
    responses = expand_columns([left], table)
    return node if responses == [left] else replace(node, left=tree.Vector(left.span, tuple(responses)))


def listed_exposures(call: Call, left: tree.Node) -> list[tree.Node]:
    """What `each=` lists; nothing if it was left out. `a:b` is a range of columns, and `(a:b)` their interaction."""
    _check_options(call)
    if not call.options["each"]:
        return []
    node, table = call.options["each"][0], call.table
    if isinstance(node, tree.Binary) and node.operator == "+":
        listed = node.span.text.replace(" +", "+").replace("+", ",")
        raise LapError(f"several exposures go in a list: `each=[{listed}]`", node.span)
    if isinstance(node, tree.String) and node.value not in table.columns and "." in node.value:
        message = "exposures are columns of the data, and no file; `join` a table of them, or `take` a matrix's sites"
        raise LapError(message, node.span)
    exposures: dict[str, tree.Node] = {}
    responses = set(map(deparse, left.items if isinstance(left, tree.Vector) else (left,)))
    for item in (node.items if isinstance(node, tree.Vector) else ()) or (node,):
        for exposure in [tree.ungrouped(item)] if isinstance(item, tree.Group) else expand_columns([item], table):
            text, parts = deparse(exposure), list(exposure.walk())
            if text in exposures:
                raise LapError(f"`{text.strip('`')}` is listed twice; list each exposure once", exposure.span)
            if any(map(is_dot, parts)):
                raise LapError("name the exposures, or a range of them, as in `each=[age:bmi]`", exposure.span)
            check_names(exposure, table)
            if both := responses & {text, *(deparse(part) for part in parts if isinstance(part, tree.Name))}:
                raise LapError(f"`{min(both).strip('`')}` is a response, so it cannot be an exposure too", item.span)
            exposures[text] = exposure
    return list(exposures.values())


def _check_options(call: Call) -> None:
    options = call.options
    kinds = [kind for kind in ("pairs", "versus", "contrast") if options[kind] not in (None, False)]
    if len(kinds) > 1:
        raise LapError(f"`{kinds[0]}` and `{kinds[1]}` each say what to compare; give one", call.span(kinds[1]))
    if options["each"] and options["drop"]:
        raise LapError("with `each`, it is the exposures that are tested; leave out `drop`", call.span("drop"))


def chosen_panel(
    call: Call, setting: Setting, formula: Formula, dropped: tuple[Term, ...], exposures: list[tree.Node], sites: Origin
) -> Panel | None:
    """None if the scan has just one hypothesis, that of the terms `dropped`."""
    control = call.options["versus"]
    kind = "pairs" if call.options["pairs"] else None if control is None else "versus"
    if not (exposures or kind):
        return None
    if exposures and sites.mvalues and not sites.logs and _are_outcomes(sites):
        raise LapError(
            "`transform` is for the responses, and these are 0 or 1; transform the exposures with `let` instead",
            call.span("transform"),
        )
    hypotheses = [with_exposure(formula, node, call.table, sites.rows) for node in exposures]
    with located(call.span(kind or "each")):
        if kind and exposures:
            hypotheses = compared_exposures(setting, hypotheses, control)
        elif kind:
            hypotheses = compared(setting, Hypothesis(formula, dropped, sites.rows), control, call.given("drop"))
        if sites.source.sites * len(hypotheses) > MOST_TESTS:
            raise LapError(
                f"{len(hypotheses):,} tests at each of {'' if sites.source.counted else 'about '}"
                f"{counted(sites.source.sites, 'site')} are more than {MOST_TESTS:,}, the limit; scan fewer at a time"
            )
    return Panel(formula, sites, hypotheses, control)


def _are_outcomes(sites: Origin) -> bool:
    """Whether a list's responses are all 0 or 1, as that of a case and its controls is."""
    values = first_values(sites.source, sites.source.sites)
    return bool(np.isin(values[~np.isnan(values)], (0, 1)).all())
