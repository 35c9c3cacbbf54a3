"""What was fitted to what: the data's preparation, the rows that were used, and the model's terms."""

from collections.abc import Collection, Iterator, Mapping, Sequence

from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.formula.terms import Formula
from lapdsl.manuscript.methods.done import named, typed
from lapdsl.models.setting import Setting
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.structure import Structure
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import counted

_CODINGS = {"sum": "sum-to-zero", "helmert": "Helmert", "poly": "orthogonal polynomial"}


def preparation(before: Sequence[tree.Statement], columns: Collection[str]) -> list[str]:
    """How the data were averaged, added to or simulated since they were loaded, and how these columns were computed."""
    sentences, wanted = [], set(columns)
    for node in reversed(before):
        name = node.name.name
        if name in ("data", "simulate"):
            sentences += ["The data were simulated."] if name == "simulate" else []
            break
        if name == "average":
            values = named(_range_in_words(argument) for argument in node.arguments)
            centre, by = typed(node, "using") or "mean", typed(node, "by")
            sentences.append(f"Rows with the same {by} were replaced by their {centre} of {values}.")
        if name == "cells":
            sentences.append(
                f"Each sample's shares of cell types were estimated from the reference {typed(node, 'reference')}, by "
                "Huber's regression with shares that are at least 0 and add up to 1."
            )
        if name == "score":
            sentences.append(f"A score was computed from the sites, weighted as in {typed(node, 'coefficients')}.")
        for keyword in reversed(node.options) if name == "let" else ():
            if keyword.key.name in wanted:
                sentences.append(f"The variable {keyword.key.name} was computed as `{deparse(keyword.value)}`.")
                wanted.remove(keyword.key.name)
                wanted |= {part.name for part in keyword.value.walk() if isinstance(part, tree.Name)}
    return sentences[::-1]


def _range_in_words(node: tree.Node) -> str:
    return node.span.text.strip("[]").replace(":", " to ")


def rows_of(
    before: Sequence[tree.Statement], setting: Setting, formula: Formula, used: int, reasons: Mapping[str, int]
) -> Iterator[str]:
    """How a formula's columns were prepared, and which of their rows were used."""
    assert formula.response is not None
    yield from preparation(before, [*formula.columns, *columns_in(formula.response, setting.table)])
    yield from rows_used(setting, used, reasons)


def rows_used(setting: Setting, used: int, reasons: Mapping[str, int]) -> Iterator[str]:
    """The rows that `where` kept, and those of them that were left out, by the reason."""
    total, selected = len(setting.table), len(setting.selected)
    if setting.where is not None:
        yield f"Of {counted(total, 'row')} of data, the {selected:,} with `{deparse(setting.where)}` were selected."
    if used == selected:
        yield f"All {used:,} {'of these' if setting.where else 'rows of data'} were used."
        return
    counts = [f"{count:,} with {reason}" for reason, count in reasons.items() if count]
    several = "; some had several of these" if sum(reasons.values()) > selected - used else ""
    among = "these" if setting.where else f"{selected:,} rows of data"
    lost = f"{selected - used:,} {'was' if selected - used == 1 else 'were'} left out"
    yield f"Of {among}, {lost} ({named(counts)}{several}), which left {used:,}."


def terms(response: str, formula: Formula, structure: Structure, setting: Setting) -> Iterator[str]:
    """The model in words and as a formula. `response` is the sentence's subject."""
    labels = [" × ".join(term.variables) for term in formula.terms]
    fixed = f"as a function of {named(labels)}" if labels else "by a constant"
    random = [_group_in_words(grouping, setting) for grouping in structure.groups]
    extras = [*random, *(f"the offset {deparse(node)}" for node in formula.offsets)]
    extras += [] if formula.intercept else ["no intercept"]
    yield f"{response} was modelled {fixed}{f', with {named(extras)}' if extras else ''} (`{formula.text}`)."
    if setting.contrasts in _CODINGS:
        yield f"Factors were coded by {_CODINGS[setting.contrasts]} contrasts."
    if setting.weights_text:
        yield f"Rows were weighted by `{setting.weights_text}`."
    if setting.spread:
        yield f"The errors had a scale of their own for each level of {setting.spread_text}."


def _group_in_words(grouping: Grouping, setting: Setting) -> str:
    levels = f"{grouping.name} ({grouping.levels:,} levels)"
    if setting.law.quantile is not None:
        return f"the rows clustered by {levels}"
    effects = named("intercept" if own == "(Intercept)" else f"slope of {own}" for own in grouping.columns)
    return f"a random {effects} for each {levels}"


def source_of_law(before: Sequence[tree.Statement]) -> Iterator[str]:
    """Where the law's parameters came from, if `noise from` estimated them."""
    lasting = (node for node in reversed(before) if not node.span.source.origin or node is before[-1])  # unlike `lm`'s
    last = next((node for node in lasting if node.name.name == "noise"), None)
    if last and last.word and last.word.name == "from":
        yield f"The errors' distribution had been estimated beforehand (`{last.span.text}`)."
