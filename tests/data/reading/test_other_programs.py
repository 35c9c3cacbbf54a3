"""SPSS, Stata and SAS files, which R wrote; and the files of programs that cannot be read."""

import gzip
import io
import shutil
import sys
import zipfile
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from saving import contents
from support import ROOT, codes, column, error_of, last, oracle

from lapdsl import LapError
from lapdsl.data.reading.formats import labelled
from lapdsl.data.reading.log import Settings
from lapdsl.data.reading.reader import read_file
from lapdsl.data.table import Dates

R = oracle("programs")
FILES = ROOT / "tests" / "oracles" / "programs"
CHECK_HEADER = labelled._check_header
CODED = R["table"] | {"arm": [{"placebo": 1, "low": 2, "hög": 5}.get(label) for label in R["table"]["arm"]]}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(labelled, "_check_header", lambda *_: None)  # which starts a process each time


@pytest.fixture
def spss(tmp_path):
    def load(values, labels, measure="unknown", **settings):
        options = {"variable_value_labels": {"v": labels}, "variable_measure": {"v": measure}}
        pyreadstat.write_sav(pd.DataFrame({"v": values}), tmp_path / "a.sav", **options)
        return read_file(tmp_path / "a.sav", Settings(**settings))

    return load


@pytest.mark.parametrize("name", ["study.sav", "study.zsav", "study.dta"])
def test_labels_missing_values_and_dates(name):
    loaded = read_file(FILES / name)
    assert contents(loaded.table) == R["table"] and not loaded.notes
    assert isinstance(loaded.table.columns["seen"], Dates)
    assert contents(read_file(FILES / name, Settings(labels=False)).table) == CODED
    fit = last(f'data "{(FILES / name).as_posix()}"; noise normal; fit mass ~ arm + seen')
    assert column(fit, "estimate") == pytest.approx(R["coefficients"])


def test_old_stata_files():
    assert contents(read_file(FILES / "old.dta", Settings(encoding="utf-8")).table) == R["table"]
    table = read_file(FILES / "foreign.dta").table
    assert table.columns["arm"].levels == ("placebo", "low", "high") and contents(table)["mass"] == R["table"]["mass"]


@pytest.mark.parametrize("name", ["study.xpt", "study.sas7bdat"])
def test_sas_files(name):
    assert contents(read_file(FILES / name).table) == CODED


def test_sas_labels_come_from_the_catalog_beside_the_file(tmp_path, monkeypatch):
    pyreadstat.write_xport(pd.DataFrame({"sex": [2.0, 1, 2]}), "a.xpt", variable_format={"sex": "SEXF"})
    (tmp_path / "formats.sas7bcat").write_bytes(b"junk")
    assert "labels=false" in error_of('data "a.xpt"').message
    assert contents(read_file(tmp_path / "a.xpt", Settings(labels=False)).table) == {"sex": [2, 1, 2]}
    catalog = SimpleNamespace(value_labels={"SEXF": {1.0: "male", 2.0: "female"}})  # only SAS can write one
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda *_, **options: ({}, catalog))
    assert contents(read_file(tmp_path / "a.xpt").table) == {"sex": ["female", "male", "female"]}


def test_a_portable_file_and_any_name_or_packing(tmp_path):
    pyreadstat.write_por(pd.DataFrame({"G": ["a", "b"], "Y": [1.5, np.nan]}), "a.por")
    assert contents(read_file(tmp_path / "a.por").table) == {"G": ["a", "b"], "Y": [1.5, None]}
    (tmp_path / "a.txt").write_bytes(gzip.compress((FILES / "study.sav").read_bytes()))
    assert contents(read_file(tmp_path / "a.txt").table) == R["table"]


def test_statas_floats_are_as_typed(tmp_path):
    pd.DataFrame({"dose": np.array([0.1, 0.3, np.nan], np.float32)}).to_stata("a.dta", write_index=False)
    assert contents(read_file(tmp_path / "a.dta").table) == {"dose": [0.1, 0.3, None]}


@pytest.mark.parametrize(
    ("values", "labels", "measure", "expected", "words"),
    [
        ([2, 1], {1: "yes", 2: "no", 3: "unused"}, "scale", ["no", "yes"], None),
        ([31, 45, 999], {999: "refused"}, "scale", [31, 45, 999], "na=999"),
        ([31, 45], {999: "refused"}, "nominal", [31, 45], None),
        ([1, 2, 3, 4, 5], {1: "never", 5: "always"}, "ordinal", [1, 2, 3, 4, 5], "read as numbers"),
        ([1, 2, 3], {1: "a", 2: "b"}, "unknown", ["a", "b", "3"], "no label for 3"),
        ([1, 2, 3], {1: "a"}, "nominal", ["a", "2", "3"], "no label for 2"),
        ([1, 2], {1: "other", 2: "other"}, "nominal", ["other (1)", "other (2)"], None),
        (["m", "f", "", "x"], {"m": "male", "f": "female"}, "nominal", ["male", "female", None, "x"], None),
    ],
)
def test_when_labels_make_a_factor(spss, values, labels, measure, expected, words):
    loaded = spss(values, labels, measure)
    assert contents(loaded.table)["v"] == expected
    assert [words in entry["message"] for entry in loaded.notes] == [True] * bool(words)


@pytest.mark.parametrize("missing", ["9", "refused"])
def test_na_takes_a_code_or_a_label(spss, missing):
    assert contents(spss([1, 9], {1: "yes", 9: "refused"}, na=(missing,)).table) == {"v": ["yes", None]}


def test_wherever_a_table_is_read():
    shutil.copy(FILES / "study.sav", "study.sav")
    ids, values = R["table"]["id"], np.random.default_rng(0).normal(size=(2, 12))
    joined = last('join "study.sav" by=id; noise normal; fit mass ~ arm + seen', {"id": ids})
    assert column(joined, "estimate") == pytest.approx(R["coefficients"])
    assert len(last('noise normal; fit mass ~ arm; predict "study.sav"', "study.sav").rows) == 12
    matrix = pd.DataFrame({"site": ["cg1", "cg2"]} | {f"s{name}": values[:, j] for j, name in enumerate(ids)})
    matrix.to_stata("m.dta", write_index=False)
    matrix.to_csv("m.csv", index=False)
    pyreadstat.write_sav(pd.DataFrame({"site": ["cg1", "cg2"], "gene": ["H19", "IGF2"]}), "genes.sav")
    script = 'let s = paste0("s", id); noise normal; scan "m.{}" ~ arm id=s annotate="genes.sav"'
    scans = [last(script.format(form), "study.sav") for form in ("dta", "csv")]
    assert scans[0].rows == scans[1].rows and set(column(scans[0], "gene")) == {"H19", "IGF2"}
    assert codes(scans[0]) == codes(scans[1])


@pytest.mark.parametrize("name", ["study.sav", "study.zsav", "study.dta", "study.xpt", "study.sas7bdat"])
def test_a_file_that_is_cut_short(name, tmp_path):
    whole = (FILES / name).read_bytes()
    for share in (0.3, 0.6, 0.85):
        (tmp_path / name).write_bytes(whole[: int(share * len(whole)) | 1])
        with pytest.raises(LapError, match="cut short"):
            read_file(tmp_path / name)


def test_damage_that_crashes_the_library_is_only_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr(labelled, "_check_header", CHECK_HEADER)
    whole = (FILES / "study.sav").read_bytes()
    assert contents(read_file(FILES / "study.sav").table) == R["table"]
    (tmp_path / "a.sav").write_bytes(whole[:180] + b"\xe9" + whole[181:])  # the width of the first variable
    assert "header is damaged" in error_of('data "a.sav"').message


def test_limits_options_and_the_extra(monkeypatch, tmp_path):
    shutil.copy(FILES / "study.sav", "a.sav")
    (tmp_path / "two.xpt").write_bytes(2 * (FILES / "study.xpt").read_bytes())
    assert "2 data sets" in error_of('data "two.xpt"').message
    assert "means nothing for a .sav file" in error_of('data "a.sav" sep=","').message
    assert "means nothing" in error_of("data sim1 labels=false").message
    monkeypatch.setattr(labelled, "MAX_CELLS", 59)
    assert "more than 59 cells" in error_of('data "a.sav"').message
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    assert 'install ".[spss]"' in error_of('data "a.sav"').message


def zipped():
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("document.json", "{}")
    return content.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.prism", zipped(), "save it as .pzfx"),
        ("a.mpx", zipped(), "in Minitab"),
        ("a.omv", zipped(), "in jamovi"),
        ("a.JMP", b"\xff\xff\0\0\x07\0", "in JMP"),
        ("a.rds", gzip.compress(b"X\n\0\0\0\x03"), 'write.csv(readRDS("a.rds")'),
        ("a.RData", b"\xfd7zXZ\0\0", "load() it"),
        ("a.csv", gzip.compress(b"RDX3\nX\n\0\0"), "an R workspace"),
        ("a.xpt", b"**COMPRESSED** **COMPRESSED**", "PROC CIMPORT"),
    ],
)
def test_what_cannot_be_read_says_how_to_export_it(name, content, words, tmp_path):
    (tmp_path / name).write_bytes(content)
    assert words in error_of(f'data "{name}"').message


def test_text_is_read_whatever_its_name(tmp_path):
    (tmp_path / "a.mat").write_text("x,y\n1,2\n")
    assert contents(read_file(tmp_path / "a.mat").table) == {"x": [1], "y": [2]}
