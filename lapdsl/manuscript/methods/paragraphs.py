"""The paragraph for each kind of analysis, and the whole that they make with the version and the references."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lapdsl.formula.terms import Formula
from lapdsl.manuscript.methods import data, fitting, questions, scans
from lapdsl.manuscript.methods.done import Done, named
from lapdsl.manuscript.methods.sources import cited_in
from lapdsl.manuscript.methods.standalone import STANDALONE
from lapdsl.manuscript.side_by_side import Beside
from lapdsl.manuscript.table1 import Table1
from lapdsl.models.imputation.copies import Imputed
from lapdsl.models.model import Model
from lapdsl.models.penalised.model import Penalised
from lapdsl.result import Result, View, report, subject_of
from lapdsl.scan.output.results import Sites
from lapdsl.version import __version__
from lapdsl.wording import counted, plural

_SUMMARIES = {
    "mean": "the mean and SD",
    "median": "the median and quartiles",
    "count": "counts and percentages",
}
_OF_COUNTS = {
    "exact": "an exact test",
    "chisq": "Pearson's χ² test",
    "yates": "Pearson's χ² test with Yates's correction",
    "lr": "a likelihood-ratio test",
}


class Paragraph(NamedTuple):
    sentences: list[str]
    recipe: tuple[str, ...] = ()  # the paragraphs of the starting law's that it rests on


def can_describe(done: Done) -> bool:
    kind = done.result.kind
    if kind in questions.QUESTIONS:
        return done.model is not None
    if kind == "table":
        return bool(done.result.info["test"] != "none")
    return kind in ("scan", "regions", "table1", "models", *STANDALONE)


def methods(analyses: Sequence[Sequence[Done]]) -> Result:
    """A paragraph for each analysis, which is one result, or all those about its models in their order."""
    paragraphs, every = [_paragraph(steps) for steps in analyses], [done for steps in analyses for done in steps]
    seeds = sorted({seed for done in every if (seed := done.result.info.get("seed", done.seed)) is not None})
    seeded = f", with the random {plural(len(seeds), 'seed')} {named(map(str, seeds))}" if seeds else ""
    paragraphs[-1].sentences.append(f"The analysis used lapdsl {__version__}{seeded}.")
    text = "\n\n".join(" ".join(paragraph.sentences) for paragraph in paragraphs)
    details = "\n\n".join(dict.fromkeys(part for paragraph in paragraphs for part in paragraph.recipe)) or None
    references = cited_in(text)
    parts = [text, details, "\n".join(["References", *references]) if references else None]
    info = {"text": text, "details": details, "references": references, "version": __version__}
    info |= {"of": list(dict.fromkeys(done.result.kind for done in every))}
    view = View("Statistical methods", ("\n\n".join(filter(None, parts)),), ())
    return report("methods", info=info, view=view)


def _paragraph(steps: Sequence[Done]) -> Paragraph:
    done = steps[-1]
    recipe = max(map(_recipe, done.models), key=len, default=())
    if model := done.model:
        told = [
            *_rows(model, steps[0]),
            *_terms(model, steps[0]),
            *_fitted_by(model),
            *data.source_of_law(steps[0].before),
        ]
        return Paragraph([*told, *_asked(model, steps), *_classical(done)], recipe)
    if done.columns:
        return Paragraph([*_side_by_side(done.columns, steps)], recipe)
    if done.result.kind in STANDALONE:
        return Paragraph([*STANDALONE[done.result.kind](done)])
    if sites := subject_of(done.result, Sites):
        searched = [*scans.regions(done)] if done.result.kind == "regions" else []
        if steps[0].result.kind != "scan":
            return Paragraph(searched)
        return Paragraph([*scans.scan(steps[0], sites), *searched], scans.recipe(steps[0], sites))
    if table := subject_of(done.result, Table1):
        return Paragraph([*_table1(table, done)])
    return Paragraph([*_table(done)])


def _recipe(model: Model) -> tuple[str, ...]:
    return () if isinstance(model, Penalised) else fitting.recipe(model.law, model.fit.design.structure)


def _asked(model: Model, steps: Sequence[Done]) -> list[str]:
    """What each result about this model asked of it, without repeats."""
    told = (" ".join(questions.QUESTIONS[step.result.kind](step, model)) for step in steps if step.is_about(model))
    return list(dict.fromkeys(filter(None, told)))


def _classical(done: Done) -> Iterator[str]:
    """A reader knows one of R's tests better by its name than as the linear model that it is."""
    call = done.node.span.source.origin
    if call and (test := re.search(r"\b(t|oneway|kruskal|pairwise\.t|cor)\.test\(", call.text)):
        yield f"This is the test of R's `{test[1]}.test`."


def _rows(model: Model, first: Done) -> Iterator[str]:
    """`first` is the earliest result about the model."""
    return data.rows_of(first.before, model.setting, model.formula, len(model.rows), model.left_out)


def _terms(model: Model, first: Done, lead: str = "The") -> Iterator[str]:
    outcome = next((line for line in model.heading if line.startswith("Response: ")), "").removeprefix("Response: ")
    subject = f"{lead} response {model.formula.response_text}" + (f" ({outcome})" if outcome else "")
    return data.terms(subject, _formula(model, first), model.fit.design.structure, model.setting)


def _formula(model: Model, first: Done) -> Formula:
    """The model that `add1` holds has the last of its added terms too."""
    added = [row["term"] for row in first.result.rows] if first.result.kind == "add1" else []
    return model.formula.with_terms(term for term in model.formula.terms if term.label not in added)


def _fitted_by(model: Model, values: bool = True) -> Iterator[str]:
    """With the `values` that the law's parameters were estimated to have, or without."""
    fit = model.fit
    if isinstance(model, Penalised):
        yield from fitting.penalty(model)
        return
    yield from fitting.estimation(fit.law, fit.design.structure, fit.dispersion if values and not fit.imputed else None)
    yield from fitting.calibration(fit)
    if isinstance(model, Imputed):
        yield from fitting.imputation(model)
    if model.setting.stepwise:
        yield "The terms were chosen by a search of these same data, for which no P value or interval was adjusted."


def _side_by_side(columns: Sequence[Beside], steps: Sequence[Done]) -> Iterator[str]:
    """The rows are told once if they are the same for all the models, and so is each way of fitting."""
    firsts = [next((step for step in steps if step.is_about(one.model)), steps[-1]) for one in columns]
    rows = [" ".join(_rows(one.model, first)) for one, first in zip(columns, firsts, strict=True)]
    if same_rows := len(set(rows)) == 1:
        yield rows[0]
    ways = defaultdict(list)
    for one, first, own_rows in zip(columns, firsts, rows, strict=True):
        yield from _terms(one.model, first, f"In model {one.name}, the")
        yield from () if same_rows else (own_rows,)
        way = [*_fitted_by(one.model, values=False), *questions.intervals(one.intervals.info, one.model)]
        ways[" ".join(way)].append(one.name)
    for sentences, names in ways.items():
        which = f"Models {named(names)} were each" if names[1:] else f"Model {names[0]} was"
        yield sentences.replace("The model was", which, 1)
    for one in columns:
        for sentence in _asked(one.model, steps):
            yield f"For model {one.name}, {sentence[0].lower()}{sentence[1:]}"


def _table1(table: Table1, done: Done) -> Iterator[str]:
    yield from data.preparation(done.before, [*(one.name for one in table.characteristics), *table.by])
    size = len(table.groups.index)
    who = f"{size:,} subjects (each {table.unit} counted once)" if table.unit else counted(size, "row")
    who += f" with `{table.where}`" if table.where else ""
    labels = {kind: [one.label for one in table.characteristics if one.summary == kind] for kind in _SUMMARIES}
    summaries = named(f"{_SUMMARIES[kind]} ({named(own)})" for kind, own in labels.items() if own)
    yield f"The {who} were described{f' for each {named(table.by)}' if table.by else ''}, by {summaries}."
    if table.left_out:
        yield (
            f"That leaves out {counted(table.left_out, 'row')} with no "
            f"{' or '.join(filter(None, [*table.by, table.unit]))}."
        )
    if words := table.tests_in_words(cite=True):
        yield (
            f"The groups were compared by {words}. Missing values were left out, and no P was adjusted for multiple "
            "tests."
        )
    if any("draws" in test for test in table.tests if test["test"] in ("welch", "ranks")):
        yield (
            "With permutations, P was the greater of theirs and that from F, and a group's variance counted as at "
            "least that of all the values over its size."
        )


def _table(done: Done) -> Iterator[str]:
    info = done.result.info
    yield from data.preparation(done.before, info["columns"])
    cases = counted(info["n"], "case") + (f" with `{info['where']}`" if info["where"] else "")
    test, two_way = _OF_COUNTS[info["test"]], len(info["columns"]) == 2
    test = "Fisher's exact test" if two_way and info["test"] == "exact" else test
    draws = f", with P from {info['draws']:,} random tables" if "draws" in info else ""
    side = ", one-sided" if info["alternative"] != "two.sided" else ""
    null = "independence" if two_way else "agreement with the expected shares"
    yield f"The {cases} were counted by {named(info['columns'])}, and {null} was tested by {test}{side}{draws}."
