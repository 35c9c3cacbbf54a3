"""One row of `check`."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lapdsl.arrays import Ints
from lapdsl.models.model import Model
from lapdsl.result import Note
from lapdsl.wording import some

NO_RESIDUALS = "the model fits the data perfectly"


class Finding(NamedTuple):
    """`passed` is None for a row that only informs. `rows` are the table's, and `info` goes into the result's."""

    statistic: float
    p_value: float
    passed: bool | None
    words: str
    note: Note | None = None
    rows: Sequence[int] = ()
    info: Mapping[str, Any] = {}


def judged(statistic: float, p_value: float, words: str, fault: Note | None, rows: Sequence[int] = ()) -> Finding:
    return Finding(statistic, p_value, fault is None, words, fault, rows)


def places(model: Model, fitted_rows: Ints, most: int = 4) -> str:
    return some([model.setting.table.place(row) for row in model.rows[fitted_rows[:most]]], len(fitted_rows))


def is_perfect(model: Model) -> bool:
    return bool(abs(model.fit.residuals).max() <= 1e-13 * abs(model.fit.y).max())
