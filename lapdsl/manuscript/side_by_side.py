"""Several models in one table, with a row for each coefficient and a column for each model."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

from lapdsl.formula.matrix import Block, ModelMatrix
from lapdsl.models.model import Model
from lapdsl.report.grid import decimals_for, phrase
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.wording import listing

_INTERCEPT = "(Intercept)"


class Beside(NamedTuple):
    """One of the models, with the results that `confint` and `summary` give for it."""

    name: str
    model: Model
    intervals: Result
    tests: Result

    @property
    def estimate(self) -> str:
        """What its estimates are called, such as "Odds ratio"."""
        return next(one.label for one in self.intervals._view.headings or () if one.key == "estimate")


def side_by_side(
    models: Sequence[Beside], terms: Collection[str] | None, show_tests: bool, digits: int | None
) -> Result:
    """The result has a row for each model and coefficient: of all terms, or of those with these labels."""
    rows, lines = [], defaultdict[str, dict[int, dict[str, Any]]](dict)
    for place, one in enumerate(models):
        described = zip(_labels(one.model.matrix), one.intervals.rows, one.tests.rows, strict=True)
        for (term, label), interval, test in described:
            if (terms is None or term in terms) and not (term == _INTERCEPT and one.model.formula.matched):
                row = {"model": one.name} | {key: interval[key] for key in ("term", "estimate", "se", "lower", "upper")}
                rows.append(
                    row | {key: test[key] for key in ("df", "statistic", "p_value")} | {"n": len(one.model.rows)}
                )
                lines[label][place] = rows[-1]

    info = models[0].intervals.info
    layout = [{"label": label} | _cells(models, own, digits, "exp" in info) for label, own in lines.items()]
    layout.sort(key=lambda line: line["label"] != "Intercept")
    sizes = defaultdict[str, dict[str, Any]](dict)
    headings = [Heading("label", "", "text")]
    for place, one in enumerate(models):
        groups = {f"Levels of {own.name}": own.levels for own in one.model.fit.design.structure.groups}
        for label, count in ({"n": len(one.model.rows)} | groups).items():
            sizes[label][f"model {place}"] = phrase("{}", [count], 0)
        headings += [Heading(f"model {place}", one.name), *([Heading(f"p {place}", "P", "p")] if show_tests else [])]
    layout += [{"label": label} | cells for label, cells in sizes.items()]

    names = {one.estimate for one in models}
    title = f"{names.pop() if len(names) == 1 else 'exp(Estimate)'} ({100 * info['level']:.10g}% interval)"
    view = View(
        title, (), tuple(headings), tuple(_legend(models, show_tests)), subject=tuple(models), layout=tuple(layout)
    )
    facts = [
        {"name": one.name, "formula": one.model.text, "law": one.model.law.name, "n": len(one.model.rows)}
        | {"method": one.intervals.info["method"]}
        for one in models
    ]
    return report("models", rows, {"level": info["level"], "exp": "exp" in info, "models": facts}, _notes(models), view)


def _labels(matrix: ModelMatrix) -> Iterator[tuple[str, str]]:
    """For each column, its term, and its name as a paper would have it: "diet: folate vs control", "age × sex: m"."""
    if matrix.formula.intercept:
        yield _INTERCEPT, "Intercept"
    for block in matrix.blocks:
        known = _by_levels(matrix, block)
        for name in matrix.names[block.columns]:
            yield block.term.label, known.get(name, name)


def _by_levels(matrix: ModelMatrix, block: Block) -> dict[str, str]:
    """The labels of a term's columns, by R's names. Those of splines and of other codings are not among them."""

    def parts(variable: str) -> list[tuple[str, str]]:
        name = re.sub(r"^factor\(([^,()]*)\)$", r"\1", variable).strip("`")
        if variable not in matrix.factors:
            return [(variable, name)]
        levels = matrix.factors[variable].levels
        against = "" if variable in block.full else f" vs {levels[0]}"
        if against and matrix.contrasts != "treatment":
            return []
        return [(variable + level, f"{name}: {level}{against}") for level in levels]

    columns = product(*map(parts, block.term.variables))
    return {":".join(name for name, _ in own): " × ".join(label for _, label in own) for own in columns}


def _cells(
    models: Sequence[Beside], rows: Mapping[int, dict[str, Any]], digits: int | None, ratios: bool
) -> dict[str, Any]:
    """One coefficient's cells. Differences in one response share their decimals, so that they can be compared."""
    cells: dict[str, Any] = {}
    for place, row in rows.items():
        response = models[place].model.formula.response_text
        alike = [other for at, other in rows.items() if models[at].model.formula.response_text == response]
        size = min(filter(None, (_precision(other, ratios) for other in ([row] if ratios else alike))), default=0.5)
        numbers = [None if row["se"] is None else row["estimate"], row["lower"], row["upper"]]  # no SE: it is infinite
        form = "{}" if row["estimate"] is None else "{} ({}, {})"
        shown = phrase(form, numbers[: form.count("{}")], decimals_for(size, 2) if digits is None else digits)
        cells |= {f"model {place}": shown, f"p {place}": row["p_value"]}
    return cells


def _precision(row: Mapping[str, Any], ratios: bool) -> float | None:
    """The size that must show two digits: half the interval's width, and for a ratio at most 0.5 and its lower end."""
    if row["lower"] is None or row["upper"] is None:
        return None
    half = (row["upper"] - row["lower"]) / 2
    return float(min(half, row["lower"], 0.5) if ratios else half)


def _legend(models: Sequence[Beside], show_tests: bool) -> Iterator[str]:
    """Each model's formula and settings. What they all share is said once."""
    methods = {"wald": "Intervals: Wald", "profile": "Intervals: profile likelihood"}
    facts = [[*one.model.heading, methods[one.intervals.info["method"]]] for one in models]
    shared = [fact for fact in facts[0] if all(fact in own for own in facts)]
    for one, own in zip(models, facts, strict=True):
        yield ". ".join([f"{one.name}: {one.model.formula.text}", *(fact for fact in own if fact not in shared)])
    yield ". ".join([*shared, *(["P: Wald"] if show_tests else [])])
    if len({len(one.model.rows) for one in models}) > 1:
        yield "The models rest on different rows, so their estimates can differ for that reason alone."


def _notes(models: Sequence[Beside]) -> list[Note]:
    """Each message once, led by the models that it is about unless that is all of them."""
    owners = defaultdict(list)
    for one in models:
        for entry in one.intervals.notes:
            owners[entry["code"], entry["message"]].append(one.name)
    return [
        note(code, message if len(names) == len(models) else f"In {listing(names)}: {message}")
        for (code, message), names in owners.items()
    ]
