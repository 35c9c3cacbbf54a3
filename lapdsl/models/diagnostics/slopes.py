"""The check that an effect is the same in all of a model's groups."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lapdsl.arrays import Floats
from lapdsl.data.table import Numeric
from lapdsl.formula.matrix import Block, ModelMatrix
from lapdsl.inference.diagnostics.alike import Likeness, shared_slope
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics.grouped import is_clear
from lapdsl.models.diagnostics.offered_groups import can_fit, factors_of, rewritten
from lapdsl.models.diagnostics.protocol import Case, Check
from lapdsl.noise.finding import Finding
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import listing

_MOST_COLUMNS = 4  # that are tried of one term; each further one costs the others some power


class _Tried(NamedTuple):
    likeness: Likeness
    block: Block
    grouping: Grouping


def _look(case: Case) -> Iterator[Finding]:
    """Test each main effect that varies within groups and has no slope for each, and report the clearest."""
    fit, matrix = case.model.fit, case.model.matrix
    if not (fit.dispersion.components and fit.dispersion.components.groups):
        return  # cluster-robust errors allow for any slopes
    tried, facts = sorted(_tests(fit, matrix), key=lambda one: one.likeness.p_value[0]), {}
    if clear := [one for one in tried if is_clear(one.likeness, len(tried))]:
        grouping = clear[0].grouping
        own = {one.block.term for one in clear if one.grouping is grouping}
        blocks = [block for block in matrix.blocks if block.term in own]
        names = listing((block.term.label.strip("`") for block in blocks), "and of")
        facts = {"terms": names, "group": grouping.name, "cure": _cure(fit, matrix, grouping, blocks)}
    if tried:
        clearest = tried[0].likeness
        yield Finding(
            "slopes", bool(clear), facts, "F of the groups' own slopes", clearest.ratio[0], clearest.p_value[0]
        )


def _tests(fit: Fit, matrix: ModelMatrix) -> Iterator[_Tried]:
    groups = fit.design.structure.groups
    for grouping in {grouping.name: grouping for grouping in groups}.values():
        if any(other.levels > grouping.levels and grouping.contains(other.codes) for other in groups):
            continue  # a slope shows in the finest groups
        sloped = _effects(fit, grouping)
        for block in matrix.blocks:
            if len(block.term.variables) > 1 or set(matrix.names[block.columns]) <= sloped:
                continue
            for column in _directions(matrix, block):
                if found := shared_slope(column, fit.design.rank, fit.solution.residuals, grouping.codes):
                    yield _Tried(found, block, grouping)


def _effects(fit: Fit, grouping: Grouping) -> set[str]:
    """The columns in which each of these groups has an effect of its own, from whichever term."""
    return {name for other in fit.design.structure.groups if other.name == grouping.name for name in other.columns}


def _directions(matrix: ModelMatrix, block: Block) -> Iterator[Floats]:
    """A term's columns; and a factor's trend, since subjects who drift apart over visits differ little at any one."""
    yield from matrix.x[:, block.columns].T[:_MOST_COLUMNS]
    factor = matrix.factors.get(block.term.label)
    if factor is not None and len(factor.levels) > 2:
        yield factor.codes.astype(float)


def _cure(fit: Fit, matrix: ModelMatrix, grouping: Grouping, blocks: Sequence[Block]) -> str:
    """The first group terms that the rows can bear: slopes for the terms, or for one trend."""
    offers = {"Write": [block.term.label for block in blocks]}
    if (trend := _trend(matrix, blocks[0])) not in _effects(fit, grouping):
        offers["If it is a trend, as over visits, write"] = [trend]
    for words, slopes in offers.items():
        if can_fit(fit, matrix, terms := _group_terms(fit, matrix, grouping.name, slopes)):
            return f"{words} the groups as `{terms}`."
    return "The groups have too few rows to fit that, so take those P values as rough."


def _trend(matrix: ModelMatrix, block: Block) -> str:
    """A term as one column of numbers."""
    label, (name, *others) = block.term.label, block.term.columns
    if block.columns.stop - block.columns.start == 1:
        return label
    is_number = not others and isinstance(matrix.fitted_column(name), Numeric)
    return quote_name(name) if is_number else f"as.integer({label})"


def _group_terms(fit: Fit, matrix: ModelMatrix, name: str, slopes: Sequence[str]) -> str:
    """The formula's group terms, with these slopes added to the first one of this name."""
    own = next(term for term in matrix.formula.groups if term.name == name)
    left = " + ".join(dict.fromkeys([*(term.label for term in own.slopes.terms), *slopes]))
    if not own.slopes.intercept:
        left = f"0 + {left}"
    written = f"({left} {'|' if own.bar.correlated else '||'} {':'.join(factors_of(own))})"
    return rewritten(fit, matrix, lambda term: written if term is own else term.label)


CHECKS = (
    Check(
        "slopes",
        code="slopes",
        sentence="The effect of {terms} differs between the levels of `{group}`, but the model gives all the same "
        "one, so P "
        "values for it are too small. {cure}",
        threatens=Assumes.INDEPENDENCE,
        look=_look,
    ),
)
