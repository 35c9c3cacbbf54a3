"""Errors, formulas with no result, and merged cells, in each format of workbook."""

import zipfile

import pytest
from saving import contents
from support import ROOT

from lapdsl.data.reading.log import Settings
from lapdsl.data.reading.reader import read_file

FILES = ROOT / "tests" / "cases" / "files"


@pytest.fixture
def read(tmp_path):
    def read(name, changes=(), **settings):
        """A file of the cases, with some of its XML replaced."""
        path = FILES / name
        if changes:
            with zipfile.ZipFile(path) as old, zipfile.ZipFile(path := tmp_path / name, "w") as new:
                for member in old.namelist():
                    text = old.read(member).decode()
                    for before, after in changes:
                        text = text.replace(before, after)
                    new.writestr(member, text)
        loaded = read_file(path, Settings(**settings))
        return contents(loaded.table), " | ".join(note["message"] for note in loaded.notes)

    return read


@pytest.mark.parametrize(
    ("changes", "values", "words"),
    [
        ([], [None] * 3, "never saved were read as missing, on rows 5, 6 and 7"),
        ([("<f>B6/C6</f><v>0</v>", '<f t="shared" si="0"/>')], [None] * 3, "rows 5, 6 and 7"),
        (
            [("<f>B5/C5</f>", '<f t="array" ref="D5:D7">B5:B7/C5:C7</f>'), ("<f>B6/C6</f>", ""), ("<f>B7/C7</f>", "")],
            [None] * 3,
            "rows 5, 6 and 7",
        ),
        ([(' fullCalcOnLoad="1"', "")], [0, 0, 0], "may never have been worked out"),
        ([("C5</f><v>0<", "C5</f><v>0.6<")], [0.6, 0, 0], "rows 6 and 7 of uncalculated.xlsx give 0"),
        ([(' fullCalcOnLoad="1"', ""), ("C5</f><v>0<", "C5</f><v>0.6<")], [0.6, 0, 0], ""),
    ],
)
def test_formulas_that_give_zero(read, changes, values, words):
    columns, said = read("uncalculated.xlsx", changes)
    assert columns["beta"] == [0.15, 0.2, 0.25, *values]
    assert words in said if words else not said


def test_an_error_in_xls(read):
    columns, said = read("error_cell.xls")
    assert columns["y"] == [3, None, 5, 12, 13, 15] and "#DIV/0! were read as missing, on row 3" in said


ERROR = 'office:value-type="string" office:string-value="" calcext:value-type="error"><text:p>#DIV/0!</text:p>'


@pytest.mark.parametrize(
    ("cell", "words"),
    [
        (ERROR, "#DIV/0! were read as missing, on row 4"),
        ('office:value-type="float" office:value="0"><text:p>Err:502</text:p>', "#DIV/0! were read as missing"),
        ('office:value-type="float" office:value="0">', "never saved were read as missing, on row 4"),
    ],
)
def test_merged_cells_and_errors_in_ods(read, cell, words):
    columns, said = read("merged.ods", [(ERROR, cell)])
    assert columns == {"group": list("aaabbb"), "y": [1.1, 1.3, None, 2.1, 2.4, 2.2]}
    assert words in said and "copied to 4 cells" in said


def test_an_ods_table_away_from_the_corner_of_a_later_sheet(read):
    other = '<table:table table:name="R"><table:table-row><table:table-cell/></table:table-row></table:table>'
    empty = '<table:table-row table:number-rows-repeated="3"><table:table-cell /></table:table-row>'
    changes = [
        ("<table:table-row>", '<table:table-row><table:table-cell table:number-columns-repeated="2"/>'),
        ('<table:table table:name="S">', f'{other}<table:table table:name="S">{empty}'),
    ]
    columns, said = read("merged.ods", changes, sheet="S")
    assert columns["group"] == list("aaabbb") and "on row 7" in said
