"""Whether a student's results hold the numbers of a solution's table, under whatever labels and in whatever order."""

import math
import re
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lapdsl.data.convert import as_factor
from lapdsl.formula.terms import Term, read_formula
from lapdsl.noise import default_law
from lapdsl.syntax import tree
from lapdsl.teaching.exercises.work import Work
from lapdsl.teaching.marking.mistakes import Fault, Pairing, model_faults
from lapdsl.teaching.marking.same_test import draw_faults, precision, same_p, shown_p_values
from lapdsl.wording import number_label

Row = dict[str, Any]

_FIXED_KEYS = ("estimate", "n", "df", "test", "check", "response")  # of a row, those that random draws do not move
_FREE_OPTIONS = ("seed", "draws", "model", "workers", "top")
_INTERVAL = ("estimate", "lower", "upper")
_IN_UNITS = (*_INTERVAL, "se")  # of the response
_CHOOSES_CODING = re.compile(r"\b(ref|levels|contrasts)\s*=|relevel|~.*(\b0\b|-\s*1\b)")
_OTHER_BASE = re.compile(r"\blog(2|10)\(")
_LOG_UNITS = {math.log(a) / math.log(b) for a in (math.e, 2, 10) for b in (math.e, 2, 10)}
_TESTING_OPTIONS = ("pairs", "versus", "contrast", "null")  # which ask for a P value as well as an interval
_MOST_LABELLED = 50  # rows; a longer table is one of fitted rows, whose labels the student does not choose
_COEFFICIENTS = ("fit", "summary")  # whose rows depend on how factors are coded, so that only their models count


def table_faults(wanted: Work, work: Work) -> list[Fault] | None:
    """Return how `work` falls short of a result that is no table of tests, or None if it is no attempt at that."""
    if wanted.statement == "summary" and work.tested:
        return [] if _tests_every_coefficient(wanted, work) else None
    kinds = _COEFFICIENTS if wanted.statement == "fit" else (wanted.statement,)
    if work.statement not in kinds or work.tested:
        return None
    faults = model_faults(wanted.model, work) if wanted.model and work.model else []
    if wanted.statement == "fit":
        return faults
    if wanted.model is None and "formula" in wanted.bound.declaration.takes and wanted.statement != "compare":
        ours, theirs = (one.before.law or default_law() for one in (wanted, work))
        if ours != theirs:
            slip = ours.describe(), theirs.describe()
            faults.append(Fault("law", "The noise law is not the one that the task asks for.", slip))
    if wanted.statement == "power" and not faults and _null_terms(wanted) != _null_terms(work):
        faults.append(Fault("null", "Your `power` is for another null model than the question calls for."))
    if not faults and _only_lists_rows(wanted, work):
        faults.append(Fault("result", "Your `predict` lists every row of the data; give the values to predict at."))
    if not faults and not _agrees(wanted, work):
        where = "its arguments and options"
        if wanted.model and work.model and wanted.model.matrix.names != work.model.matrix.names:
            where += ", and at your reference levels"
        faults.append(
            Fault("result", f"Your `{work.statement}` does not give what the task asks for; look at {where}.")
        )
    return faults + draw_faults(wanted, work)


def held_between(wanted: Work, works: Sequence[Work]) -> bool:
    """Whether each row is in some result of the right model: `predict` twice for two values, or `confint` for
    `estimate`.
    """
    if wanted.random or wanted.statement in _COEFFICIENTS:
        return False
    rows = _rows_of(wanted)
    for work in works:
        if rows and not work.random and not work.tested and (wanted.model is None) == (work.model is None):
            comparable = work.statement == wanted.statement or all(key in work.result.rows[0] for key in _INTERVAL)
            same_model = comparable and not (wanted.model and model_faults(wanted.model, work))
            if same_model and not _only_lists_rows(wanted, work):
                rows = _not_in(rows, wanted, work)
    return not rows


def _only_lists_rows(wanted: Work, work: Work) -> bool:
    """Whether `work` is a bare `predict` and the solution is not. The value asked for may be among its rows by luck."""
    ours, theirs = (one.statement == "predict" and "row" in one.result.rows[0] for one in (wanted, work))
    return theirs and not ours


def _tests_every_coefficient(summary: Work, work: Work) -> bool:
    assert summary.model is not None
    effects = [row["p_value"] for row in _rows_of(summary) if row["p_value"] is not None]
    shown = shown_p_values(work)
    found = all(any(same_p(p, own, precision(summary)) for own in shown) for p in effects)
    return bool(effects) and found and not summary.random and not model_faults(summary.model, work)


def _agrees(wanted: Work, work: Work) -> bool:
    if wanted.statement == "summary":
        return wanted.options.get("se") == work.options.get("se")
    if wanted.statement == "table":
        return _same_counts(wanted, work)
    if wanted.random and _settings(wanted) != _settings(work):
        return False
    return not _not_in(_rows_of(wanted), wanted, work) or _only_recoded(wanted, work)


def _same_counts(wanted: Work, work: Work) -> bool:
    """Whether a `table` has the solution's counts, either way round; and its test, or if it has none its shares."""
    ours, theirs = wanted.result, work.result
    if sorted(np.ravel(ours.info["counts"])) != sorted(np.ravel(theirs.info["counts"])):
        return False
    if ours.info["test"] == "none":
        shares = [
            {round(value, 9) for row in one.rows[:-1] for key, value in row.items() if key[:5] == "share" and value}
            for one in (ours, theirs)
        ]
        return shares[0] <= shares[1]
    if wanted.random:
        return all(ours.info[key] == theirs.info.get(key) for key in ("test", "alternative", "least_expected"))
    return "p_value" in theirs.rows[-1] and same_p(
        ours.rows[-1]["p_value"], theirs.rows[-1]["p_value"], precision(wanted)
    )


def _only_recoded(wanted: Work, work: Work) -> bool:
    """Whether the intervals are those of the same coefficients from other reference levels, where the solution
    chose none.
    """
    ours, theirs = wanted.model, work.model
    if wanted.statement != "confint" or ours is None or theirs is None or not ours.matrix.factors:
        return False
    if _has_typed(wanted, _CHOOSES_CODING):
        return False
    numbers = [set(one.formula.variables) - set(one.matrix.factors) for one in (ours, theirs)]
    all_shown = len(work.result.rows) == len(theirs.matrix.names) and "(Intercept)" in theirs.matrix.names
    return numbers[0] == numbers[1] and all_shown and _settings(wanted) == _settings(work)


def _has_typed(work: Work, pattern: re.Pattern[str]) -> bool:
    """In any statement before this one."""
    return any(pattern.search(step.node.span.text) for step in work.before.history)


def _rows_of(wanted: Work) -> list[Row]:
    """Those that say something. Beside other coefficients, an intercept only says how the model was coded."""
    rows = wanted.result.rows
    if wanted.options.get("target"):  # the sizes that the search finds are random too
        return [{"test": row["test"]} for row in rows]
    return [row for row in rows if row.get("term") != "(Intercept)" or "estimate" not in row] or rows


def _null_terms(work: Work) -> set[Term]:
    """Of the smaller formula that `power` is given."""
    formulas = [node for node in work.node.walk() if isinstance(node, tree.Tilde)]
    if not formulas or work.model is None:
        return set()
    return set(read_formula(formulas[0], work.model.setting.table, work.model.formula).terms)


def _settings(work: Work) -> dict[str, Any]:
    """The options as the statement settled them, so that a default is the same whether typed or not."""
    settled = {name: work.result.info.get(name, value) for name, value in work.options.items()}
    free = (*_FREE_OPTIONS, *(key for key in work.result.rows[0] if key in _FIXED_KEYS))
    return {name: value for name, value in settled.items() if name not in free and not isinstance(value, tree.Node)}


def _not_in(rows: list[Row], wanted: Work, work: Work) -> list[Row]:
    """Those of the solution's rows that `work` lacks. Its rows are looked up by their estimates, to be quick."""
    same = _SameRow(wanted, work)
    ordered = sorted(work.result.rows, key=_estimate)
    estimates = [_estimate(row) for row in ordered]

    def holds(form: Row) -> bool:
        value = _estimate(form)
        reach = 0.0 if math.isinf(value) else 2 * same.allowance("estimate", form)
        for index in range(bisect_left(estimates, value - reach), len(ordered)):
            if estimates[index] > value + reach:
                break
            if same(form, ordered[index]):
                return True
        return False

    return [row for row in rows if not any(map(holds, same.forms(row)))]


def _in_units(row: Row, unit: float) -> Row:
    row = row | {key: row[key] * unit for key in _INTERVAL if row.get(key)}
    if row.get("se"):
        row["se"] *= abs(unit)
    if unit < 0 and row.get("delta"):
        row["delta"] *= -1
    return _ends_swapped(row) if unit < 0 else row


def _ends_swapped(row: Row) -> Row:
    return row | {end: row[other] for end, other in (("lower", "upper"), ("upper", "lower")) if other in row}


def _estimate(row: Row) -> float:
    return row["estimate"] if isinstance(row.get("estimate"), float) else math.inf


class _SameRow:
    """Compares a row of the solution's table with a row of the student's."""

    def __init__(self, wanted: Work, work: Work) -> None:
        model = wanted.model
        self.share, self.random = precision(wanted), wanted.random
        self.units = {1.0, (Pairing(model, work.model).unit if model and work.model else None) or 1.0}
        if _has_typed(wanted, _OTHER_BASE) or _has_typed(work, _OTHER_BASE):
            self.units |= _LOG_UNITS  # of a predictor, too
        self.labels = set(model.formula.columns) if model else set()
        self.levels: dict[str, set[str]] = {}
        if model and len(wanted.result.rows) < _MOST_LABELLED:
            names = self.labels & set(wanted.result.rows[0])
            self.levels = {name: set(as_factor(model.matrix.fitted_column(name)).levels) for name in names}
        # Another statement gives the same estimate if it gives its interval, and any test that was asked for.
        self.optional: set[str] = set()
        if work.statement != wanted.statement:
            self.optional = {"se", "df", "statistic", "row", "null"}
            if not any(keyword.key.name in _TESTING_OPTIONS for keyword in wanted.node.options):
                self.optional.add("p_value")

    def forms(self, row: Row) -> Iterator[Row]:
        """The row in the student's units; and a difference or a ratio also as the other reference level gives it."""
        for unit in self.units:
            scaled = _in_units(row, unit)
            yield scaled
            if not isinstance(row.get("estimate"), float) or not {"term", "contrast", "response", "law"} & set(row):
                continue
            yield _in_units(scaled, -1)
            swapped = _ends_swapped(scaled)
            if all((swapped.get(key) or 0) > 0 for key in _INTERVAL):
                inverted = swapped | {key: 1 / swapped[key] for key in _INTERVAL}
                yield {key: value for key, value in inverted.items() if key != "se"}

    def allowance(self, key: str, row: Row) -> float:
        """Rounding, which for an estimate of 0 is measured against its standard error."""
        size = (row.get("se") or 0) if key in _INTERVAL else 1.0 if key == "statistic" else 0.0
        return self.share * max(abs(row[key]), size)

    def __call__(self, wanted: Row, row: Row) -> bool:
        return all(self._same_cell(key, wanted, row) for key in wanted if key not in self.optional)

    def _same_cell(self, key: str, wanted: Row, row: Row) -> bool:
        value, own = wanted[key], row.get(key)
        if key in self.labels and key not in _IN_UNITS:  # may be spelt anyhow, but must not name another level
            ours, theirs = (number_label(x) if isinstance(x, float) else x for x in (value, own))
            return ours == theirs or theirs not in self.levels.get(key, ())
        if key not in _FIXED_KEYS and (self.random or not isinstance(value, float)):
            return True
        if not (isinstance(value, float) and isinstance(own, int | float)):
            return bool(own == value)
        if key.endswith("p_value") or key == "fdr":
            return same_p(value, own, self.share)
        if key == "statistic":
            value, own = abs(value), abs(own)
        return abs(own - value) <= self.allowance(key, wanted)
