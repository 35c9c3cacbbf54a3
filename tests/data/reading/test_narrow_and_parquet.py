"""Numbers of 32 bits, column types that cannot be read, and Parquet files."""

import datetime
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from saving import contents
from support import column, error_of, last

from lapdsl import LapError
from lapdsl.data.reading.formats.narrow import widened
from lapdsl.data.reading.log import Settings
from lapdsl.data.reading.reader import read_file

DOSES = [0.1, 0.3, 0.7, None]
NARROW = np.array([0.1, 0.3, 0.7, np.nan], np.float32)


@pytest.mark.parametrize(
    "dose",
    [
        NARROW,
        NARROW.astype(np.float16),
        list(NARROW),
        np.ma.masked_invalid(NARROW),
        pd.Series(NARROW),
        pd.Series(DOSES, dtype="Float32"),
        pd.Series(DOSES, dtype="float32[pyarrow]"),
        pd.Series(NARROW).astype("category"),
        pl.Series(DOSES, dtype=pl.Float32),
        pa.array(DOSES, pa.float32()),
    ],
)
def test_narrow_numbers_compare_and_print_as_typed(dose):
    assert last("where dose <= 0.3", {"dose": dose}).info["n"] == 2
    assert column(last("factor dose", {"dose": dose}), "level") == ["0.1", "0.3", "0.7"]


def test_widening_gives_the_decimal_that_numpy_prints():
    rng = np.random.default_rng(1)
    narrow = (rng.normal(size=50_000) * 10.0 ** rng.integers(-30, 5, 50_000)).astype(np.float32)
    assert np.array_equal(widened(narrow), narrow.astype(str).astype(float))
    assert widened(np.array([2**30], np.float32)) == 2**30


@pytest.mark.parametrize("kind", [pl.Int128, pl.UInt128])
def test_a_type_that_cannot_be_read(kind, capfd):
    assert f"`n` has the type {kind}" in error_of("data", pl.DataFrame({"n": pl.Series([1, 2], dtype=kind)})).message
    assert not capfd.readouterr().err


def test_parquet(tmp_path):
    stored = {
        "dose": pa.array([0.3, -9.99, None], pa.float32()),
        "n": [1, None, 3],
        "id": [2**53 + 1, 2**53, 5],
        "g": pa.DictionaryArray.from_arrays([1, None, 0], ["low", "high"]),
        "code": ["007", "7", None],
        "ok": [True, None, False],
        "day": [datetime.date(2024, 1, 5), None, None],
    }
    pq.write_table(pa.table(stored), tmp_path / "a.parquet", row_group_size=2)
    table = read_file(tmp_path / "a.parquet", Settings(na=("-9.99",))).table
    assert contents(table) == {
        "dose": [0.3, None, None],
        "n": [1, None, 3],
        "id": ["9007199254740993", "9007199254740992", "5"],
        "g": ["high", None, "low"],
        "code": ["007", "7", None],
        "ok": ["TRUE", None, "FALSE"],
        "day": ["2024-01-05", None, None],
    }
    assert table.columns["g"].levels == ("low", "high")


@pytest.mark.parametrize(
    ("index", "found"),
    [
        (None, {}),
        (pd.RangeIndex(7, 9, name="bird"), {"bird": [7, 8]}),
        (pd.Index(["a", "b"], name="bird"), {"bird": ["a", "b"]}),
        (["a", "b"], {"row.names": ["a", "b"]}),
    ],
)
def test_a_pandas_index_in_parquet(tmp_path, index, found):
    pd.DataFrame({"y": [0.5, 0.7]}, index).to_parquet(tmp_path / "a.parquet")
    assert contents(read_file(tmp_path / "a.parquet").table) == {"y": [0.5, 0.7], **found}


SAMPLES = {"id": list("abcdef"), "g": list("uvuvuv")}
SITES = {name: [0.1 * j, 0.5 - 0.01 * j * j] for j, name in enumerate(SAMPLES["id"])}


@pytest.mark.parametrize("account", ["{", "1", '{"index_columns": 1}', '{"index_columns": [{"name": "i"}]}'])
@pytest.mark.parametrize("script", ["data '{}'", "scan '{}' ~ g id=id"])
def test_a_damaged_account_of_the_index(tmp_path, account, script):
    pq.write_table(pa.table(SITES).replace_schema_metadata({"pandas": account}), tmp_path / "a.parquet")
    assert "is it damaged" in error_of(script.format(tmp_path / "a.parquet"), SAMPLES).message


def test_a_matrix_whose_index_was_dropped_or_cannot_be_read(tmp_path):
    path = tmp_path / "a.parquet"
    indexed = pa.Table.from_pandas(pd.DataFrame(SITES, pd.Index(["cg1", "cg2"], name="probe")))
    pq.write_table(indexed.drop_columns("probe"), path)
    assert last(f"scan '{path}' ~ g id=id test=lr", SAMPLES).info["tested"] == 2
    pq.write_table(pa.table({"day": pa.array([0, 2**30], pa.date32()), **SITES}), path)
    assert "type date32" in error_of(f"scan '{path}' ~ g id=id", SAMPLES).message


def test_parquet_refusals(tmp_path, monkeypatch):
    path = tmp_path / "a.parquet"
    pq.write_table(pa.table({"y": [[1], [2]]}), path)
    assert "holds a list" in error_of(f'data "{path}"').message
    assert "means nothing" in error_of(f'data "{path}" skip=1').message
    path.write_bytes(path.read_bytes()[:-20])
    assert "cut short" in error_of(f'data "{path}"').message
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(LapError, match=r"\[parquet\]"):
        read_file(path)
