"""From the `scan` statement as typed to a plan, and from that to a result."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.errors import LapError, located
from lapdsl.formula.algebra import is_dot
from lapdsl.formula.matrix import build
from lapdsl.formula.terms import Formula, Term, find_term, read_formula
from lapdsl.inference import asymptotic, pooled
from lapdsl.inference.montecarlo import require_variation
from lapdsl.models.comparison import DEFAULT_DRAWS, chosen_test, strata_of
from lapdsl.models.model import Setting, dropped_notes, usable_rows
from lapdsl.noise.location import Location
from lapdsl.result import Note, Result, note
from lapdsl.runtime.call import SAFE_LIMITS, Call
from lapdsl.scan import output, sources
from lapdsl.scan.designs import Models
from lapdsl.scan.reading.annotation import read_manifest
from lapdsl.scan.run import scan
from lapdsl.scan.summary import Description, summarise
from lapdsl.scan.work import Plan
from lapdsl.solvers.structure import Structure
from lapdsl.statements.data import READING
from lapdsl.syntax import tree
from lapdsl.wording import listing

_FOR_FILES = ("id", "transpose", "trials", *(option.name for option in READING))


def run(call: Call) -> Result:
    options, node = call.options, tree.ungrouped(call.arguments[0])
    if not isinstance(node, tree.Tilde) or node.left is None:
        raise LapError('`scan` takes a formula: `scan "betas.csv" ~ age id=sample`, or `scan [a, b] ~ age`', node.span)
    left, setting = node.left, Setting.of(call, options["weights"], options["contrasts"])
    _check_options(call, from_file=isinstance(left, tree.String))
    formula = _right_side(call, node, left)
    dropped = _dropped(call, formula)
    rows, reasons = usable_rows([(setting, formula)])
    notes = dropped_notes(len(setting.selected), len(rows), reasons)
    if not len(rows):
        raise LapError("no rows are left to test; look at `where`, and at the missing values that `data` lists")

    with ExitStack() as cleanup:
        if isinstance(left, tree.String):
            sites = sources.from_file(call, left, rows, cleanup)
        else:
            sites = sources.from_columns(call, setting, node, rows)
        manifest_path = options["annotate"] and call.path_to_read(options["annotate"], call.span("annotate"))
        with located(call.span("to")):
            target = options["to"] and output.checked(call.path_to_write(options["to"], call.span("to")))
        models, coefficients, advice = _models(call, setting, formula, dropped, sites.rows)
        plan = _plan(call, models, sites.rows, checked=not isinstance(left, tree.String))
        with located(call.span("annotate")):
            manifest = read_manifest(manifest_path) if manifest_path else None
        scanned = scan(plan, sites.source, options["workers"], options["cluster"])

    if not scanned.found.names:
        raise LapError(f"{sites.name} has a header but no sites under it", left.span)
    annotation = manifest and manifest.join(scanned.found.names)
    notes += [*sites.notes, *(entry for log in sites.logs for entry in log.notes), *advice]
    description = Description(
        setting, formula, dropped, coefficients, sites, options["top"], options["to"], options["strata"]
    )
    result = summarise(description, plan, scanned, annotation, notes)
    if target:
        with located(call.span("to")):
            output.write(target, output.columns_of(scanned, annotation))
    return result


def _check_options(call: Call, from_file: bool) -> None:
    law, test, options = call.law, call.options["test"], call.options

    def refuse(option: str, why: str) -> None:
        if call.given(option):
            raise LapError(f"`{option}` {why}", call.span(option))

    if test == "pooled" and "permutation" not in law.tests:
        why = (
            f"it is made of permutations, and {law.why_not('permutation')}. Give `test=` as {listing(law.tests, 'or')}"
        )
        raise LapError(f"the {law.name} law has no pooled test: {why}", call.span("test"))
    chosen_test(call, law, ("pooled",))
    if test in asymptotic.TESTS:
        refuse("draws", f"does nothing for `test={test}`; leave out one of them")
    if test not in ("pooled", "permutation"):
        refuse("strata", f"does nothing for `test={test}`; use `test=pooled` or `test=permutation`")
    for option in () if from_file else _FOR_FILES:
        refuse(option, 'is for a matrix in a file, as in `scan "betas.csv" ~ age id=sample`; leave it out')
    if law.name != "binomial":
        refuse("trials", "is for counts out of trials; type `noise binomial` first")
    if options["transform"] != "none" and not isinstance(law, Location):
        refuse("transform", f"would leave no counts for the {law.name} law; leave it out, or use `noise laplace`")
    if call.safe:
        refuse("cluster", "is not allowed in safe mode, which makes no connections")
        refuse("workers", "is not allowed in safe mode")
    if call.given("cluster"):
        refuse("workers", "counts threads on this machine, and a cluster has its own workers; leave it out")
        if not options["cluster"].strip():
            refuse("cluster", 'is a scheduler\'s address, such as "tcp://127.0.0.1:8786"')


def _right_side(call: Call, node: tree.Tilde, left: tree.Node) -> Formula:
    """A `.` stands for every column but the responses and the IDs."""
    table = call.table
    if any(map(is_dot, node.right.walk())):
        spare = {*columns_in(left, table), sources.id_column(call), table.row_names} - {*columns_in(node.right, table)}
        table = replace(table, columns={name: column for name, column in table.columns.items() if name not in spare})
    return read_formula(tree.Tilde(node.span, None, node.right), table)


def _dropped(call: Call, formula: Formula) -> tuple[Term, ...]:
    node = call.options["drop"]
    if not formula.terms:
        raise LapError("there is no term to test; name one after `~`, as in `~ age`", call.arguments[0].span)
    if node is None:
        return formula.terms
    items = node.items if isinstance(node, tree.Vector) else (node,)
    if not items:
        raise LapError("`drop` needs at least one term", node.span)
    if isinstance(node, tree.Binary) and node.operator == "+":
        raise LapError(
            f"several terms go in a list: `drop=[{node.span.text.replace(' +', '+').replace('+', ',')}]`", node.span
        )
    return tuple(dict.fromkeys(find_term(formula, item) for item in items))


def _models(
    call: Call, setting: Setting, formula: Formula, dropped: tuple[Term, ...], rows: Ints
) -> tuple[Models, list[str], list[Note]]:
    """The two models, the names of the tested coefficients, and advice."""
    reduced = formula.with_terms(term for term in formula.terms if term not in dropped)
    inner, outer = (
        build(each, setting.table, rows, setting.contrasts, setting.selected) for each in (reduced, formula)
    )
    call.limit("model columns", len(outer.names))
    weights = None if setting.weights is None else setting.weights[rows]
    kept = setting.law.prepare(outer.x, Structure.of(weights, outer.offset)).kept
    numbers = [number for number, term in enumerate(formula.terms, 1) if term in dropped]
    tested = np.flatnonzero(np.isin(outer.assign[kept], numbers))
    models = Models(setting.law, inner.x, outer.x[:, kept], tested, weights, outer.offset)
    _, _, small, large, _ = models.complete
    terms = listing(term.label for term in dropped)
    if large.rank == large.n:
        raise LapError(
            f"`{formula.text}` has {len(outer.names)} coefficients for {large.n} samples, which leaves nothing to test "
            "them against; use fewer terms"
        )
    if not large.contains(small):
        raise LapError(
            f"`{reduced.text}` and `{formula.text}` are not nested; drop the interactions too", call.span("drop")
        )
    if large.rank == small.rank:
        within = [t.label for t in reduced.terms if any(set(d.variables) < set(t.variables) for d in dropped)]
        why = f"drop {listing(within)} too" if within else "the other terms hold the same information in these samples"
        raise LapError(f"the model is the same without {terms}, so there is nothing to test; {why}", call.span("drop"))
    notes = list(outer.notes)
    if aliased := [name for j, name in enumerate(outer.names) if j not in kept]:
        notes.append(note("aliased", f"Left out {listing(aliased)}: earlier columns hold the same information."))
    return models, [outer.names[j] for j in kept[tested]], notes


def _plan(call: Call, models: Models, rows: Ints, checked: bool) -> Plan:
    test = call.options["test"]
    plan = Plan(models, test, call.options["transform"] == "mvalue", checked)
    if test in asymptotic.TESTS:
        return plan
    strata = _strata(call, models, rows) if call.options["strata"] else None
    rng = call.rng()
    if test != "pooled":
        return replace(plan, draws=call.draws(DEFAULT_DRAWS), rng=rng, strata=strata)
    if models.complete.large.constant is not None and models.complete.small.constant is None:
        raise LapError(
            "the smaller model has no intercept, and the pooled test's shuffles cannot test one; leave `0` or `- 1` "
            "out of the formula, or use `test=permutation`"
        )
    draws = call.draws(min(pooled.DRAWS, SAFE_LIMITS["draws"]) if call.safe else pooled.DRAWS)
    if draws < pooled.FEWEST:
        raise LapError(f"the pooled test needs at least {pooled.FEWEST:,} draws to fit a tail to", call.span("draws"))
    return replace(plan, draws=draws, shuffler=pooled.Shuffler(int(rng.integers(2**63)), len(rows), strata))


def _strata(call: Call, models: Models, rows: Ints) -> Ints:
    strata, tested = strata_of(call, call.table, rows), models.tested_columns(models.complete)[0]
    with located(call.span("strata")):
        require_variation(tested, strata)
    return strata
