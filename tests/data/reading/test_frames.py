from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from saving import contents

from lapdsl import LapError
from lapdsl.data.reading.formats.frames import read_frame

COLUMNS = {
    "y": [1.5, None, 3.0],
    "n": [1, None, 3],
    "g": ["None", None, "NA"],
    "id": ["1", "2", None],
    "long": [2**60 + 1, None, 5],
    "ok": [True, None, False],
}


@pytest.mark.parametrize(
    "make", [dict, pl.DataFrame, lambda columns: pd.DataFrame({name: pd.array(v) for name, v in columns.items()})]
)
def test_types_and_nulls(make):
    table = read_frame(make(COLUMNS)).table
    assert contents(table) == COLUMNS | {"long": [str(2**60 + 1), None, "5"], "ok": ["TRUE", None, "FALSE"]}
    assert table.column("ok").logical


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame({"g": pd.Categorical(["high", None, "low"], ["low", "high"])}),
        {"g": pd.Categorical(["high", None, "low"], ["low", "high"])},
        pl.DataFrame({"g": pl.Series(["high", None, "low"], dtype=pl.Enum(["low", "high"]))}),
    ],
)
def test_categoricals_keep_their_order(frame):
    column = read_frame(frame).table.column("g")
    assert (column.levels, column.codes.tolist()) == (("low", "high"), [1, -1, 0])


def test_a_polars_categorical_has_only_its_own_levels():
    other = pl.Series(["zebra"], dtype=pl.Categorical)
    column = read_frame({"g": pl.Series(["b", "a", None], dtype=other.dtype)}).table.column("g")
    assert sorted(column.levels) == ["a", "b"] and column.levels[column.codes[0]] == "b" and column.codes[2] == -1


def test_inputs_are_copied():
    y = np.array([1.0, 2.0])
    frame = pd.DataFrame({"y": y, "g": pd.Categorical(["a", "b"])})
    tables = read_frame({"y": y}).table, read_frame(frame).table
    y[0], frame.loc[0, "y"], frame.loc[0, "g"] = 9, 9, "b"
    assert contents(tables[0]) == {"y": [1, 2]} and contents(tables[1]) == {"y": [1, 2], "g": ["a", "b"]}


def test_other_kinds_of_column():
    data = {
        0: range(2),
        "masked": np.ma.array([1.0, 2.0], mask=[True, False]),
        "decimal": (Decimal("1.5"), None),
        "day": np.array(["2024-01-05", "NaT"], dtype="datetime64[D]"),
        "typed": ["0.5", "NA"],
    }
    expected = {
        "0": [0, 1],
        "masked": [None, 2],
        "decimal": [1.5, None],
        "day": ["2024-01-05", None],
        "typed": [0.5, None],
    }
    assert contents(read_frame(data).table) == expected


def test_a_named_index_is_a_column():
    frame = pd.DataFrame({"g": ["a", "b"], "y": [1, 2]})
    assert contents(read_frame(frame.set_index("g")).table) == {"g": ["a", "b"], "y": [1, 2]}


def test_a_stray_cell_is_named():
    assert "`<0.01` (row 2)" in read_frame({"y": [0.5, "<0.01", 0.7]}).table.columns["y"].fault


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({}, "no columns"),
        ({"y": []}, "no rows"),
        ({"x": [1], "y": [1, 2]}, "differ in length"),
        ({"y": 1}, "must be a list"),
        ({"y": "abc"}, "must be a list"),
        ({"y": np.ones((2, 2))}, "one dimension"),
        ({"y": [[1], [2]]}, "holds a list"),
        ({"y": np.array([1j])}, "holds a complex"),
        ([1, 2], "type list"),
        (pl.LazyFrame({"y": [1]}), "collect"),
    ],
)
def test_refusals(data, words):
    with pytest.raises(LapError, match=words):
        read_frame(data)
