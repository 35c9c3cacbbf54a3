"""One study gives the same result in every program's format, and as two matrices."""

import bz2
import zlib

import numpy as np
import pytest
from scanning import said
from sequenced import FORMATS, STRANDED, UNSTRANDED, Sequenced

from lapdsl.scan.reading import blocks
from lapdsl.scan.reading.positions import Positions, checksums
from lapdsl.scan.sequencing.formats import Wanted, layout_of

pyarrow = pytest.importorskip("pyarrow")


@pytest.fixture
def study(tmp_path):
    return Sequenced(tmp_path, sites=150)


@pytest.fixture(scope="module")
def from_matrices(tmp_path_factory):
    study = Sequenced(tmp_path_factory.mktemp("matrices"), sites=150)
    return {merged: study.scan_matrices(merged)[1] for merged in (False, True)}


def assert_alike(rows, expected):
    """But for the rounding of 32 bits, which differs with the cutting into blocks."""
    assert [(row["response"], row["n"], row["status"]) for row in rows] == [
        (row["response"], row["n"], row["status"]) for row in expected
    ]
    for key in ("estimate", "se", "lower", "delta", "p_value", "fdr"):
        ours, theirs = ([float(row[key] or "nan") for row in own] for own in (rows, expected))
        assert ours == pytest.approx(theirs, rel=1e-3, abs=1e-3 if key != "p_value" else 0, nan_ok=True)


@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_result_of_two_matrices(study, from_matrices, form):
    result, rows = study.write(form).scan()
    assert rows == from_matrices[form not in UNSTRANDED]
    assert result.info["shape"] == "beta-binomial" and result.info["significant"] > 10


@pytest.mark.parametrize("form", STRANDED)
def test_strands_can_be_kept_apart(study, from_matrices, form):
    result, rows = study.write(form, bytes).scan("strands=keep")
    assert rows == from_matrices[False] and "strands apart" in result._view.above[0]


@pytest.mark.parametrize("pack", [bytes, bz2.compress, lambda text: pyarrow.compress(text, "zstd", asbytes=True)])
def test_packing_is_told_by_the_content(study, from_matrices, pack):
    assert study.write("bismark", pack).scan()[1] == from_matrices[False]


@pytest.mark.parametrize("shuffled", ["chromosomes", "lines"])
def test_files_in_any_order_and_many_small_pieces(study, from_matrices, monkeypatch, shuffled):
    monkeypatch.setattr("lapdsl.scan.sequencing.parsing.CHUNK", 700)
    monkeypatch.setattr("lapdsl.scan.sequencing.spill.BATCH", 7)
    monkeypatch.setattr("lapdsl.scan.sequencing.spill._BYTES_FOR_ALL", 2000)
    monkeypatch.setattr("lapdsl.scan.records.IN_MEMORY", 50)
    monkeypatch.setattr(blocks, "CELLS", 200)
    for sample, form in enumerate(["report", "modkit", "methylkit", "encode", "report", "modbam2bed"]):
        rows = np.array(study.rows(sample), object)
        rows = study.rng.permutation(rows.reshape(3 if shuffled == "chromosomes" else len(rows), -1, 5))
        study.path(sample).write_text(study.text(sample, form, rows.reshape(-1, 5).tolist()))
    assert_alike(study.scan()[1], from_matrices[True])


def test_coverage_counts_both_strands_and_serves_matrices_too(study):
    rows = study.write("report").scan("coverage=18")[1]
    reads = study.reads.sum(axis=1)
    assert [int(row["n"]) for row in rows] == (reads >= 18).sum(axis=1).tolist()
    assert rows == study.scan_matrices(True, "coverage=18")[1]
    assert {row["status"] for row in rows if row["n"] == "0"} == {"empty"}


def test_other_modifications_of_bedmethyl(study):
    result, _ = study.write("modkit").scan()
    assert "`modification=` chooses `h`" in said(result)
    result, rows = study.scan("modification=h")
    study.hits = (study.reads - study.hits) // 3
    assert rows == study.scan_matrices(True)[1] and "chooses" not in said(result)


def test_a_modification_that_is_not_of_cpg_keeps_its_strands(study, from_matrices):
    for sample in range(6):
        lines = [line for line in study.text(sample, "modkit").splitlines(True) if "\tm\t" in line]
        study.path(sample).write_text("".join(lines).replace("\tm\t", "\ta\t"))
    assert study.scan()[1] == from_matrices[False]


@pytest.mark.parametrize("form", ["modkit", "encode", "methylkit"])
def test_cytosines_outside_cpgs_keep_their_own_positions(study, form):
    """These formats do not name the context. In CAG, the two strands' Cs are two bases apart."""
    rows = [[(name, 2 * base, *rest) for name, base, *rest in study.rows(sample)] for sample in range(6)]
    for sample, own in enumerate(rows):
        study.path(sample).write_text(study.text(sample, form, own))
    result, found = study.scan()
    assert {row["response"] for row in found} == {f"{row[0]}:{row[1]}" for own in rows for row in own if row[4]}
    assert "no strands were added up" in said(result)


@pytest.mark.parametrize(("motif", "merged"), [("CG", True), ("CHH", False)])
def test_modkits_motif_says_whether_strands_are_added(study, from_matrices, motif, merged):
    for sample in range(6):
        study.path(sample).write_text(study.text(sample, "modkit").replace("\tm\t", f"\tm,{motif},0\t"))
    assert study.scan()[1] == from_matrices[merged]


def test_a_report_of_every_context(study, from_matrices):
    for sample in range(6):
        others = [(name, base + 50_000, *rest) for name, base, *rest in study.rows(sample)]
        text = study.text(sample, "report", others).replace("CG\tCGT", "CHH\tCAT")
        study.path(sample).write_text(study.text(sample, "report") + text)
    result, rows = study.scan()
    assert rows == from_matrices[True] and "`context=` chooses `CHH`" in said(result)
    names = [row["response"] for row in study.scan("context=CHH")[1]]
    assert [name.replace(":14", ":9").replace(":15", ":10") for name in names] == [
        row["response"] for row in from_matrices[False]
    ]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text + "  \n\n ",
        lambda text: text + "\t\t\t\t\t\r\n" * 2 + "\t\t\t\t\t",
        lambda text: "chr2\t5\t5\tNaN\t0\t0\n" + text,
        lambda text: "chr2\t5\t5\t0,0\t0\t0\n" + text.replace(".", ","),
        lambda text: "chr2;5;5;0,0;0;0\n" + text.replace(".", ",").replace("\t", ";"),
    ],
    ids=["spaces", "empty cells", "no percentage", "decimal commas", "semicolons"],
)
def test_what_editors_and_spreadsheets_leave(study, from_matrices, change):
    for sample in range(6):
        study.path(sample).write_text(change(study.text(sample)))
    result, rows = study.scan()
    assert rows == from_matrices[False] and "cut short" not in said(result)


def test_deep_reads_near_the_start_of_an_amplicon_are_no_intervals():
    layout = layout_of("H19\t12\t900\t80\nH19\t30\t880\t75\n", "S0.txt", Wanted())
    assert layout.format.name == "DSS's text"


def test_a_column_can_hold_the_whole_path(study, from_matrices):
    study.write().samples["file"] = [str(study.path(sample)) for sample in range(6)]
    assert study.scan(source="'{file}'")[1] == from_matrices[False]


def test_positions_stand_for_their_names():
    bases = np.array([0, 7, 10, 99_999, 100_000, 100_001, 1_234_567, 2**31 - 1, 5, 10**9])
    positions = Positions(["chr1", "empty", "HLA-A*01:01"], np.repeat([0, 2], [8, 2]), bases)
    names = list(positions)
    assert names[1] == positions[1] == "chr1:7" and names[-1] == "HLA-A*01:01:1000000000"
    assert checksums(positions).tolist() == [zlib.crc32(name.encode()) for name in names]
    strangers = ["chr1:8", "chr1:07", "empty:5", "chr2:7", "chr1", "chr1:9999999999", "HLA-A*01:01:1000000001"]
    assert positions.find(names[::-1] + strangers).tolist() == [*range(9, -1, -1), *[-1] * 7]
    assert list(Positions.joined([positions[:3], positions[3:]])) == names
