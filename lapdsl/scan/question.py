"""What a scan asks of each site: from its formula as typed to its two models."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Table
from lapdsl.errors import LapError, Span, located
from lapdsl.formula.algebra import is_dot
from lapdsl.formula.level_contrasts import LevelContrast
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.terms import Formula, Term, find_term, read_formula
from lapdsl.models.diagnostics.spread import crossed
from lapdsl.models.setting import Setting, fitted_columns
from lapdsl.result import Note, note
from lapdsl.scan.contrast import contrasted, levels_of, typed_contrasts
from lapdsl.scan.delta import Anchors
from lapdsl.scan.designs import Models
from lapdsl.scan.panel.hypotheses import Hypothesis
from lapdsl.solvers.design.matrix import Design
from lapdsl.syntax import tree
from lapdsl.wording import listing

_CUTS = 3  # the levels of spread that a number with more values is cut into


class NothingToTest(LapError):
    """The samples hold no information on what is to be tested."""


def right_side(node: tree.Tilde, others: Sequence[tree.Node], table: Table, ids: str | None) -> Formula:
    """A `.` stands for every column but the IDs and those of the `others`, which are responses and exposures."""
    if any(map(is_dot, node.right.walk())):
        taken = {name for other in others for name in columns_in(other, table)}
        spare = {*taken, ids, table.row_names} - {*columns_in(node.right, table)}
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


class Question(NamedTuple):
    """What is asked of each site."""

    models: Models
    matrix: ModelMatrix  # of the whole formula
    dropped: tuple[Term, ...]
    coefficients: list[str]  # those tested
    anchors: Anchors
    notes: list[Note]
    contrasts: bool = False  # the coefficients are such

    @property
    def cells(self) -> dict[str, Ints]:
        """For each tested term, what `spread=` would say, and the samples' levels. A number is cut up."""
        matrix, cells = self.matrix, {}
        for block in (block for block in matrix.blocks if block.term in self.dropped):
            term, column = block.term, matrix.x[:, block.columns.start]
            distinct, codes = np.unique(column, return_inverse=True)
            if factors := {text: matrix.factors[text] for text in term.variables if text in matrix.factors}:
                cells[":".join(factors)] = crossed(factors, len(column)).codes.astype(np.intp)
            elif len(distinct) <= _CUTS:
                cells[":".join(term.variables)] = codes
            else:
                edges = np.linspace(distinct[0], distinct[-1], _CUTS + 1)[1:-1]
                cells[f"cut({term.columns[0]}, {_CUTS})"] = np.searchsorted(edges, column)
        return cells

    @property
    def slopes(self) -> dict[str, Floats]:
        """The columns (t, n) of each variable in the tested terms."""
        tested = [{text} for term in self.dropped for text in term.variables]
        blocks = (block for block in self.matrix.blocks if set(block.term.variables) in tested)
        return {block.term.label: self.matrix.x[:, block.columns].T for block in blocks}


def question_of(setting: Setting, hypothesis: Hypothesis, drop: Span, typed: tree.Node | None) -> Question:
    """`drop` is where the tested terms were named, and `typed` is any `contrast=` among their levels."""
    formula, dropped, rows = hypothesis[:3]
    if not len(rows):
        raise LapError(f"`{hypothesis.exposure}` is missing in every row that the model could use", drop)
    matrix = setting.matrix(formula, rows)
    structure = setting.structure(matrix)
    x = fitted_columns(matrix, structure)
    design, notes = setting.law.prepare(x, structure), list(matrix.notes)
    if design.rank == design.n:
        raise LapError(
            f"`{formula.text}` has {len(matrix.names)} coefficients for {design.n} samples, which leaves nothing to "
            "test them against; use fewer terms"
        )
    absorbed = ["(Intercept)"] if structure.matched is not None else []
    if aliased := [name for j, name in enumerate(matrix.names) if j not in design.kept and name not in absorbed]:
        notes.append(note("aliased", f"Left out {listing(aliased)}: earlier columns hold the same information."))
    if contrast := hypothesis.contrast or typed:
        with located(typed.span if typed else drop):
            x_small, x_large, anchors, names = _of_contrasts(matrix, x, design, dropped, contrast)
        models = Models(setting.law, x_small, x_large, np.arange(x_small.shape[1], x_large.shape[1]), structure)
        return Question(models, matrix, dropped, names, anchors, notes, contrasts=True)

    reduced = formula.with_terms(term for term in formula.terms if term not in dropped)
    numbers = [number for number, term in enumerate(formula.terms, 1) if term in dropped]
    tested = np.flatnonzero(np.isin(matrix.assign[design.kept], numbers))
    x_small = fitted_columns(setting.matrix(reduced, rows), structure)
    models = Models(setting.law, x_small, x[:, design.kept], tested, structure)
    small, large, terms = models.complete.small, models.complete.large, listing(term.label for term in dropped)
    within = [t.label for t in reduced.terms if any(set(d.variables) < set(t.variables) for d in dropped)]
    if not large.contains(small):
        raise LapError(f"`{reduced.text}` and `{formula.text}` are not nested; drop the interactions too", drop)
    if large.rank == small.rank:
        why = f"drop {listing(within)} too" if within else "the other terms hold the same information in these samples"
        raise NothingToTest(f"the model is the same without {terms}, so there is nothing to test; {why}", drop)
    if within:
        together = ", ".join([*(term.label for term in dropped), *within])
        message = (
            f"The interaction {listing(within)} stays in the model, so this tests {terms} only where the other "
            f"variables in it are 0, or at their first level. To test it everywhere, write `drop=[{together}]`."
        )
        notes.append(note("formula", message))
    columns = design.kept[tested]
    names = [matrix.names[j] for j in columns]
    return Question(models, matrix, dropped, names, Anchors.of_columns(matrix, columns), notes)


def _of_contrasts(
    matrix: ModelMatrix, x: Floats, design: Design, dropped: tuple[Term, ...], contrast: tree.Node | LevelContrast
) -> tuple[Floats, Floats, Anchors, list[str]]:
    """The columns of the two models, and the anchors and names of a contrast, or of those that were typed."""
    if len(dropped) > 1 or (levels := levels_of(matrix, dropped[0])) is None:
        raise LapError('`contrast` compares the levels of one factor; name it, as in `drop=cell contrast="b - a"`')
    contrasts = [contrast] if isinstance(contrast, LevelContrast) else typed_contrasts(levels, contrast)
    if (columns := contrasted(levels, x, design, contrasts)) is None:
        raise NothingToTest(
            f"this contrast cannot be estimated: some combination of levels has no samples, or `{levels.factor}` is "
            "confounded with another term; use fewer terms"
        )
    return *columns, [each.label for each in contrasts]


def whole_models(setting: Setting, formula: Formula, rows: Ints) -> Models:
    """The formula as both models, for work on the sites that tests nothing."""
    matrix = setting.matrix(formula, rows)
    return Models(setting.law, matrix.x, matrix.x, np.empty(0, np.intp), setting.structure(matrix))


def within_strata(models: Models, strata: Ints, as_terms: bool) -> Models:
    """Shuffles stay within the strata. `as_terms` also gives each stratum a level of its own, in both models."""
    models = replace(models, structure=replace(models.structure, strata=strata[None]))
    if not as_terms:
        return models
    levels = (strata[:, None] == np.arange(strata.max() + 1)).astype(float)
    others = np.hstack([np.delete(models.x_large, models.tested, axis=1), levels])
    x = np.hstack([others, models.x_large[:, models.tested]])
    design = models.law.prepare(x, models.structure)
    tested = np.flatnonzero(design.kept >= others.shape[1])
    if len(tested) < len(models.tested):
        raise LapError(
            "some of what is tested does not vary within the strata; if they are subjects, write `+ (1 | subject)` in "
            "the formula instead"
        )
    if design.rank == design.n:
        raise LapError("with a level for each stratum, no sample is left to test against; use fewer terms or strata")
    return replace(models, x_small=np.hstack([models.x_small, levels]), x_large=x[:, design.kept], tested=tested)
