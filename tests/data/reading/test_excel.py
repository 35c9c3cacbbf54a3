import datetime
import gzip
import sys
import zipfile

import openpyxl
import pytest
from saving import contents

from lapdsl import LapError
from lapdsl.data.reading.log import Settings
from lapdsl.data.reading.reader import read_file


@pytest.fixture
def path(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Blank"
    sheet = book.create_sheet("Plate")
    for row in [
        ["g", "y", "typed", "id", "ok", "day"],
        ["a", 1.234, "0,5", "007", True, datetime.date(2024, 1, 5)],
        [None, "#DIV/0!", "1,5", "010", False, None],
        ["b", 987, 2, "12", None, None],
    ]:
        sheet.append(row)
    sheet.merge_cells("A2:A3")
    other = book.create_sheet("Other")
    other["C4"], other["C5"], other["C6"] = "z", 1, "<0.01"
    book.save(tmp_path / "a.xlsx")
    return tmp_path / "a.xlsx"


def test_the_first_sheet_that_holds_anything(path):
    loaded = read_file(path)
    assert contents(loaded.table) == {
        "g": ["a", "a", "b"],
        "y": [1.234, None, 987],
        "typed": [0.5, 1.5, 2],
        "id": ["007", "010", "12"],
        "ok": ["TRUE", "FALSE", None],
        "day": ["2024-01-05", None, None],
    }
    said = str(loaded.notes)
    assert "`Other`" in said and "merged" in said and "#DIV/0!" in said and "thousands" not in said


@pytest.mark.parametrize("sheet", ["Other", "3"])
def test_a_chosen_sheet_keeps_its_row_numbers(path, sheet):
    assert "`<0.01` (row 6 of a.xlsx)" in read_file(path, Settings(sheet=sheet)).table.columns["z"].fault


def read_rows(tmp_path, rows, merged=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if merged:
        book.active.merge_cells(merged)
    book.save(tmp_path / "b.xlsx")
    loaded = read_file(tmp_path / "b.xlsx")
    return contents(loaded.table), " | ".join(note["message"] for note in loaded.notes)


def test_numbers_among_labels_are_spelled_as_typed(tmp_path):
    columns, _ = read_rows(tmp_path, [["dose", "y"], [1.125, 1.234], [1.125, 987], ["ctl", 3], ["ctl", 4]])
    assert columns == {"dose": ["1.125", "1.125", "ctl", "ctl"], "y": [1.234, 987, 3, 4]}


def test_formulas_without_saved_values_are_pointed_out(tmp_path):
    columns, said = read_rows(tmp_path, [["x", "y"], [1, "=A2*2"], [2, 4]])
    assert columns["y"] == [None, 4] and "formulas whose values were never saved" in said


def test_a_merged_number_counts_once_and_is_pointed_out(tmp_path):
    columns, said = read_rows(tmp_path, [["dose", "y"], [5, 1], [None, 2], [10, 3]], "A2:A3")
    assert columns["dose"] == [5, None, 10] and "merged down from row 2" in said


def test_gzipped(path):
    path.with_suffix(".gz").write_bytes(gzip.compress(path.read_bytes()))
    assert contents(read_file(path.with_suffix(".gz")).table) == contents(read_file(path).table)


def test_refusals(path, monkeypatch):
    with pytest.raises(LapError, match="did you mean `Plate`"):
        read_file(path, Settings(sheet="plates"))
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
        archive.writestr("a.csv", "y\n1\n")
    with pytest.raises(LapError, match="unpack it"):
        read_file(path.with_suffix(".zip"))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(path.with_name("far.xlsx"))
    with pytest.raises(LapError, match="XFD1000000"):
        read_file(path.with_name("far.xlsx"))
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(LapError, match=r"\[excel\]"):
        read_file(path)
