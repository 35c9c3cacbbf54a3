"""What a scan asks of each site: from its formula as typed to its two models."""

from dataclasses import replace

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Table
from lapdsl.errors import LapError, Span
from lapdsl.formula.algebra import is_dot
from lapdsl.formula.terms import Formula, Term, find_term, read_formula
from lapdsl.models.setting import Setting
from lapdsl.result import Note, note
from lapdsl.scan.designs import Models
from lapdsl.syntax import tree
from lapdsl.wording import listing


def right_side(node: tree.Tilde, left: tree.Node, table: Table, ids: str | None) -> Formula:
    """A `.` stands for every column but the responses and the IDs."""
    if any(map(is_dot, node.right.walk())):
        spare = {*columns_in(left, table), ids, table.row_names} - {*columns_in(node.right, table)}
        table = replace(table, columns={name: column for name, column in table.columns.items() if name not in spare})
    return read_formula(tree.Tilde(node.span, None, node.right), table)


def dropped_terms(formula: Formula, node: tree.Node | None) -> tuple[Term, ...]:
    if not formula.terms:
        raise LapError("there is no term to test; name one after `~`, as in `~ age`")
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


def models_of(
    setting: Setting, formula: Formula, dropped: tuple[Term, ...], rows: Ints, strata: Ints | None, drop: Span
) -> tuple[Models, list[str], list[Note]]:
    """The two models, the names of the tested coefficients, and advice. `drop` is where that was typed."""
    reduced = formula.with_terms(term for term in formula.terms if term not in dropped)
    inner, outer = setting.matrix(reduced, rows), setting.matrix(formula, rows)
    structure = replace(setting.structure(outer), strata=None if strata is None else strata[None])
    kept = setting.law.prepare(outer.x, structure).kept
    numbers = [number for number, term in enumerate(formula.terms, 1) if term in dropped]
    tested = np.flatnonzero(np.isin(outer.assign[kept], numbers))
    models = Models(setting.law, inner.x, outer.x[:, kept], tested, structure)
    _, _, small, large, _ = models.complete
    terms = listing(term.label for term in dropped)
    if large.rank == large.n:
        raise LapError(
            f"`{formula.text}` has {len(outer.names)} coefficients for {large.n} samples, which leaves nothing to test "
            "them against; use fewer terms"
        )
    if not large.contains(small):
        raise LapError(f"`{reduced.text}` and `{formula.text}` are not nested; drop the interactions too", drop)
    if large.rank == small.rank:
        within = [t.label for t in reduced.terms if any(set(d.variables) < set(t.variables) for d in dropped)]
        why = f"drop {listing(within)} too" if within else "the other terms hold the same information in these samples"
        raise LapError(f"the model is the same without {terms}, so there is nothing to test; {why}", drop)
    notes = list(outer.notes)
    if aliased := [name for j, name in enumerate(outer.names) if j not in kept]:
        notes.append(note("aliased", f"Left out {listing(aliased)}: earlier columns hold the same information."))
    return models, [outer.names[j] for j in kept[tested]], notes
