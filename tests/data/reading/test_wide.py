"""Files with so many columns that a block of the file holds only a row or two."""

import numpy as np
import pytest

from lapdsl.data.reading import reader
from lapdsl.data.reading.text import stream


@pytest.mark.parametrize("rows", [5, 32, 37])
def test_every_cell_keeps_its_place(tmp_path, monkeypatch, rows):
    monkeypatch.setattr(stream, "BLOCK", 200)
    values = np.random.default_rng(1).normal(size=(rows, 60))
    header = ",".join(f"cg{j}" for j in range(60))
    np.savetxt(path := tmp_path / "a.csv", values, delimiter=",", header=header, comments="")
    table = reader.read_file(path).table
    np.testing.assert_array_equal(np.column_stack([column.values for column in table.columns.values()]), values)
    assert table.lines.tolist() == list(range(2, rows + 2))


def test_what_holds_for_many_columns_is_said_once():
    header = ",".join(f"p{j},t{j}" for j in range(50))
    rows = [",".join(f"{i}.5%,'=a{j}" for j in range(50)) for i in range(6)]
    _, how, notes = reader.read_text("\n".join([header, *rows]))
    assert how == ["`'=a0` as `=a0`"]
    assert [note["message"] for note in notes] == [
        "`p0`, `p1`, `p2`, `p3`, `p4` and 45 more were read as numbers without the `%`: `0.5%` is 0.005"
    ]
