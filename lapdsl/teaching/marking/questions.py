"""Whether an answer to a `[question]` is the value that the solution finds."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from lapdsl.teaching.exercises.file import Question
from lapdsl.teaching.exercises.work import Work
from lapdsl.teaching.marking.mistakes import Fault

_LEAST_DIGITS = 2  # significant ones; with one, too many wrong numbers round to the right one
_MOST_DIGITS = 5  # with more, a number is within the slack anyway
_SLACK = 1e-3  # the relative error of working by hand from a table's five digits
_CHANCE = 4 * math.sqrt(2)  # in Monte Carlo errors: two honest runs lie further apart once in 16,000 times


class Key(NamedTuple):
    """A question's value, the `answer` statement that gave it, and the result that this was taken from."""

    value: float | str
    work: Work
    source: Work | None

    @property
    def tolerance(self) -> float | None:
        """The author's `tol=`, or else what chance allows a simulated P value."""
        if self.work.options["tol"] is not None or self.source is None:
            return self.work.options["tol"]
        rows = (row for row in self.source.result.rows if row.get("mc_error") and row.get("p_value") == self.value)
        return next((_CHANCE * row["mc_error"] for row in rows), None)

    def accepts(self, given: float | str) -> bool:
        """Whether a student's value is this one, but for rounding or within its tolerance."""
        if isinstance(self.value, str) or isinstance(given, str):
            return str(given).casefold() == str(self.value).casefold()
        error = abs(given - self.value)
        if self.tolerance is not None:
            return error <= self.tolerance + 1e-12 * abs(self.value)
        if float(self.value).is_integer():  # a count is not rounded
            return error <= 1e-9 * abs(self.value)
        return error <= _SLACK * abs(self.value) or _is_rounding(given, self.value, _LEAST_DIGITS)


def keys_in(works: Iterable[Work]) -> dict[str, Key]:
    """Return the last answer that was given to each question, by the question's label."""
    keys: dict[str, Key] = {}
    last = None
    for work in works:
        if work.result.kind == "answer":
            keys |= {row["label"]: Key(row["value"], work, last) for row in work.result.rows}
        else:
            last = work
    return keys


def answer_fault(question: Question, key: Key, given: Key | None) -> Fault | None:
    """Return what is wrong with the answer that was `given`, or None if it is right."""
    if given is None:
        return Fault("missing", f"There is no answer yet; type {question.how}.")
    if key.accepts(given.value):
        return None
    if isinstance(given.value, str):
        wanted = "right" if isinstance(key.value, str) else "a number"
        return Fault("answer", f"You answer `{given.value}`, which is not {wanted}.")
    if isinstance(key.value, float) and not key.value.is_integer() and _is_rounding(given.value, key.value, 1):
        return Fault("answer", f"You answer {given.value:.8g}, which is too rough; give two significant digits.")
    return Fault("answer", f"You answer {given.value:.8g}, which is not right.")


def _is_rounding(given: float, exact: float, least_digits: int) -> bool:
    """Whether `given` is `exact` to so many significant digits or more.

    A student rounds what a table has rounded already, so 0.03446, shown as 0.0345, may become 0.035.
    """
    shown = {exact} | _roundings(exact, _LEAST_DIGITS + 1)
    return any(given in _roundings(value, least_digits) for value in shown)


def _roundings(value: float, least_digits: int) -> set[float]:
    """A half may go either way."""
    nudged = (value * (1 - 1e-9), value * (1 + 1e-9))
    return {float(f"{one:.{digits - 1}e}") for digits in range(least_digits, _MOST_DIGITS + 1) for one in nudged}
