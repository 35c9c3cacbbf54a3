"""Headers of several rows, rounded barcodes and GEO series matrices."""

import csv
import gzip

import pytest
from saving import contents

from lapdsl import LapError
from lapdsl.data.reading.log import Settings
from lapdsl.data.reading.reader import read_file, read_text

ROWS = "s1,a,0.5\ns2,b,0.7\ns3,a,0.2\ns4,b,0.4\n"
CODES = '"{""ImportId"":""_recordId""}","{""ImportId"":""g""}","{""ImportId"":""QID4"",""choiceId"":""1""}"\n'


def said(loaded):
    return " | ".join(note["message"] for note in loaded.notes)


@pytest.mark.parametrize("rows", [1, 4])
@pytest.mark.parametrize("skip", [None, 0])
@pytest.mark.parametrize(
    "head",
    [
        f'id,g,y\nResponse ID,g,"How tired are you,\ntoday?"\n{CODES}',
        f"id,g,y\nid,g,y\n{CODES}",
        f"id,g,y\n{CODES}",
        "id,g,y\n#q2:types,categorical,numeric\n",
        "id,g,y\n#q2:types,,numeric\n",
        "id,g,y\nstring,factor,double\n",
        "id,g,y\n<chr>,<fct>,<dbl>\n",
        "id,g,y\nbarcode,group,weight\nCDE_ID:2003301,CDE_ID:,CDE_ID:651\n",
    ],
)
def test_codes_and_types_under_the_names(head, skip, rows):
    loaded = read_text(head + "".join(ROWS.splitlines(True)[:rows]), Settings(skip=skip))
    assert list(loaded.table.columns) == ["id", "g", "y"]
    assert contents(loaded.table)["y"] == [0.5, 0.7, 0.2, 0.4][:rows]
    assert loaded.table.lines[0] == head.count("\n") + 1 and "describe the columns" in said(loaded)


def test_a_qiime_mapping_file():
    text = f"#SampleID,g,y\n#q2:types,categorical,numeric\n# run 2\n{ROWS}".replace(",", "\t")
    assert contents(read_text(text).table)["#SampleID"] == ["s1", "s2", "s3", "s4"]


def test_descriptions_above_the_names_and_types_below():
    table = read_text(f"Sample name,Diet group,Body mass\nid,g,y\ntext,text,number\n{ROWS}").table
    assert list(table.columns) == ["id", "g", "y"] and len(table) == 4


def test_types_can_be_data():
    assert len(read_text("was,now\ntext,number\nnumber,text\ndate,text\n").table) == 3


@pytest.mark.parametrize("title", ["", "CpG results\nRun:;plate 3\n\n"])
@pytest.mark.parametrize(
    "head",
    [
        ";;Pos. 1;;Pos. 2;\nWell;Sample ID;Meth. (%);Quality;Meth. (%);Quality\n",
        ";;Pos. 1;Pos. 1;Pos. 2;Pos. 2\nWell;Sample ID;Meth. (%);Quality;Meth. (%);Quality\n",
        "Well;Sample ID;Pos. 1;;Pos. 2;\n;;Meth. (%);Quality;Meth. (%);Quality\n",
        "Well;Sample ID;Pos. 1;;Pos. 2\nWell;Sample ID;Meth. (%);Quality;Meth. (%);Quality\n",
    ],
)
def test_names_that_take_two_rows(title, head):
    loaded = read_text(title + head + "".join(f"A{i};s{i};4{i},5;Passed;1{i},25;Check\n" for i in range(1, 7)))
    sites = [f"Pos. {i} {name}" for i in (1, 2) for name in ("Meth. (%)", "Quality")]
    assert list(loaded.table.columns) == ["Well", "Sample ID", *sites]
    assert contents(loaded.table)["Pos. 2 Meth. (%)"] == [10.25 + i for i in range(1, 7)]
    assert "put together" in said(loaded)


def test_units_that_repeat_are_no_part_of_the_names():
    assert list(read_text("g,x,y\n,mg,mg\na,1,2\nb,3,4\n").table.columns) == ["g", "x", "y"]


@pytest.mark.parametrize(
    ("name", "cells", "rounded"),
    [
        ("Sentrix_ID", "2.05511E+11 2.05512E+11", True),
        ("Sentrix_ID", "2,05511E+11 2,05512E+11", True),
        ("Slide", "205511230044 2.05511E+11", True),
        ("Slide", "205511000000 205512000000", True),
        ("batch", "2.05E+11 2.05E+11 2.06E+11 2.06E+11", True),
        ("sample", "2.05E+11_R01C01 2.05E+11_R02C01", True),
        ("tubeID", "123456789012345000 123456789012346000", True),
        ("Sentrix_ID", "205511230044 205511230051", False),
        ("copies", "2.05E+11 3.1E+11 1.2E+12", False),
        ("lipid", "1E+11 1E+11 1E+12 1E+12", False),
    ],
)
def test_rounded_barcodes(name, cells, rounded):
    loaded = read_text(f"{name};y\n" + "".join(f"{cell};1\n" for cell in cells.split()))
    assert ("a spreadsheet has rounded" in said(loaded)) == rounded


SERIES = """!Series_title|"A study"

!Sample_title|"one"|"two"|"three"
!Sample_geo_accession|"GSM1"|"GSM2"|"GSM3"
!Sample_source_name_ch1|"blood"|"liver"|"blood"
!Sample_characteristics_ch1|"disease state: case"|"age: 61"|"disease state: control"
!Sample_characteristics_ch1|"age: 54"|""|"age: NA"
!Sample_characteristics_ch1|"drawn: 09:15"|"smoker"|""
!Sample_characteristics_ch2|"age: 1"|"age: 2"|"age: 3"
!Sample_contact_city|"Oslo"|"Oslo"|"Oslo"
!series_matrix_table_begin
"ID_REF"|"GSM1"|"GSM2"|"GSM3"
""".replace("|", "\t")


def test_a_series_matrix_is_a_sample_sheet_and_its_values_are_not_read(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress((SERIES + "cg1\t0.1\t0.2\t0.3\n" * 100_000).encode())[:-20])
    assert contents(read_file(tmp_path / "a.gz").table) == {
        "title": ["one", "two", "three"],
        "geo_accession": ["GSM1", "GSM2", "GSM3"],
        "disease state": ["case", None, "control"],
        "age": [54, 61, None],
        "drawn": ["09:15", None, None],
        "characteristics_ch1": [None, "smoker", None],
        "age_ch2": [1, 2, 3],
        "source_name_ch1": ["blood", "liver", "blood"],
    }


def test_a_spreadsheets_padding_is_no_sample(tmp_path):
    (tmp_path / "a.txt").write_text(SERIES.replace("\n", "\t\t\n"))
    assert contents(read_file(tmp_path / "a.txt").table)["title"] == ["one", "two", "three"]


@pytest.mark.parametrize(("sep", "encoding"), [(",", "utf-8-sig"), (";", "cp1252"), ("\t", "utf-16")])
def test_a_series_matrix_that_was_saved_again_is_the_same_sample_sheet(tmp_path, sep, encoding):
    series = SERIES.replace("liver", "liver, left; lobe") + "cg1\t0.1\t0.2\t0.3\n"
    (tmp_path / "a.txt").write_text(series)
    with (tmp_path / "a.csv").open("w", encoding=encoding, newline="") as file:
        rows = csv.reader(series.splitlines(), delimiter="\t")
        csv.writer(file, delimiter=sep).writerows(row + [""] * (4 - len(row)) for row in rows)
    assert contents(read_file(tmp_path / "a.csv").table) == contents(read_file(tmp_path / "a.txt").table)


def test_skip_still_reaches_a_series_values(tmp_path):
    (tmp_path / "a.txt").write_text(SERIES + "cg1\t0.1\t0.2\t0.3\n")
    assert contents(read_file(tmp_path / "a.txt", Settings(skip=11)).table)["GSM2"] == [0.2]


@pytest.mark.parametrize(
    ("text", "words"),
    [(SERIES.replace('\t"liver"', ""), "line 5 of a.txt has 2 samples"), (SERIES[:24], "no `!Sample_`")],
)
def test_a_damaged_series(tmp_path, text, words):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(LapError, match=words):
        read_file(tmp_path / "a.txt")
