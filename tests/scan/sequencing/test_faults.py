"""A file that is missing, cut short, repeated or made in another way gets an error that names it."""

import gzip
import sys

import pytest
from scanning import said
from sequenced import MODEL, Sequenced

from lapdsl import LapError

pytest.importorskip("pyarrow")


@pytest.fixture
def study(tmp_path):
    return Sequenced(tmp_path, sites=150).write()


@pytest.fixture
def at_once(monkeypatch):
    """The error must come before any file is read through."""
    monkeypatch.setattr("lapdsl.scan.sequencing.files.spilled", lambda *_: pytest.fail("the long work has begun"))


@pytest.fixture
def short_heads(monkeypatch):
    monkeypatch.setattr("lapdsl.scan.sequencing.files._HEAD", 300)
    monkeypatch.setattr("lapdsl.scan.sequencing.parsing.CHUNK", 1000)


def refusal(study, options=""):
    with pytest.raises(LapError) as caught:
        study.scan(options)
    assert not (study.folder / "out.csv").exists()
    return caught.value.message.replace(f"{study.folder}/", "")


def test_all_missing_files_are_named(study, at_once):
    study.path(2).unlink(), study.path(4).unlink()
    assert refusal(study).startswith('no file "S2.txt"') and "also missing: S4.txt" in refusal(study)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text.replace("chr", ""), "S3.txt has chromosomes such as `2`, and S0.txt such as `chr2`"),
        (lambda text: "", "S3.txt has no sites"),
        (lambda text: "chr\tpos\tN\tX\n", "S3.txt has a header but no sites"),
        (lambda text: "site,beta\ncg1,0.3\n", "S3.txt is in no known format"),
        (lambda text: "track type=bedGraph\nchr2\t9\t10\t50\n", "S3.txt is a bedGraph of percentages"),
        (lambda text: "chr2\t9\t9\t50\t4\t8\nchr2\t19\t19\t50\t3\t6\n", "not the methylated and unmethylated reads"),
        (lambda text: text.replace("\t", "\0\t"), "S3.txt is not plain text"),
        (lambda text: "chr pos N X\nchr2 5 3 1\nchr2 9 3 4\n", "line 3 of S3.txt is `chr2 9 3 4`"),
        (lambda text: "chr2.5\tchr2\t5\tF\t4\t0.25\t0.75\n", "S3.txt has proportions where"),
        (lambda text: "chr2\t0\t100\t50\nchr2\t100\t200\t75\n", "S3.txt is a bedGraph of percentages"),
        (lambda text: "chr pos coverage unmethylated\nchr2 50 9 3\n", "`unmethylated` where DSS's text has methylated"),
        (lambda text: "chr pos strand M coverage context\nchr2 50 + 3 9 CG\n", "has the column `coverage` where"),
        (lambda text: "chr2\t50\t50\t+\t20\t15\t5\n", "S3.txt is in no known format"),
        (lambda text: "chr2\t50\t+\t3\t9\tCpG\n", "S3.txt is in no known format"),
    ],
)
def test_what_the_first_lines_show(study, at_once, change, message):
    study.path(3).write_text(change(study.text(3)))
    assert message in refusal(study)


def test_repeats_that_need_no_reading(study, at_once):
    study.path(3).write_bytes(study.path(1).read_bytes())
    assert refusal(study).startswith("S3.txt holds the same counts as S1.txt")
    study.samples["sample"] = ["S0", "S1", "S2", "S4", "S5", "S0"]
    assert refusal(study).startswith("two rows of the data have the file S0.txt")


def test_strands_that_are_added_in_only_some_files(study):
    study.path(3).write_text(study.text(3, "report"))
    assert "S0.txt lists a CpG's two strands as two sites, and in S3.txt" in refusal(study)
    assert study.scan("strands=keep")[1] == study.write().scan()[1]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (f"scan FILES {MODEL} to='x.doc'", "must end in .csv"),
        ("scan FILES ~ sample", "leaves nothing to test"),
        (f"scan FILES {MODEL} sep=','", "`sep` is for a matrix"),
        (f"scan FILES {MODEL} modification=h", "has no such column"),
        (f"scan FILES {MODEL} id=group", "both called `a`"),
        (f"noise normal; scan FILES {MODEL}", "counts of reads"),
        ("scan '{sampel}.txt' ~ group", "did you mean `sample`"),
        ("check FILES transform=mvalue", "no M values"),
        ("scan [age] ~ group coverage=5", "is for a matrix"),
    ],
)
def test_mistakes_in_the_statement(study, at_once, script, message):
    with pytest.raises(LapError, match=message):
        study.run(script)


def test_a_bgzip_file_that_lacks_its_last_blocks(study, at_once):
    packed = gzip.compress(study.text(3).encode())
    block = packed[:3] + b"\x04" + packed[4:10] + b"\x06\0BC\x02\0\0\0" + packed[10:]
    study.path(3).write_bytes(block)
    assert refusal(study).startswith("S3.txt is damaged or cut short")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: gzip.compress(text)[:-200], "S3.txt is damaged or cut short"),
        (lambda text: gzip.compress(text)[:-8] + bytes(8), "S3.txt is damaged or cut short"),
        (lambda text: text + b"chrX\t200000\t2000", "the file is cut short"),
        (lambda text: text + b"chrX\t200000\t200000\t50\t12\t", "S3.txt is damaged or cut short"),
        (lambda text: text + b"chrX\t200000\t200000\t50\t12\t1", "S3.txt is cut short in line {last}"),
        (lambda text: text + b"\nchrX\t7\t7\t50\tmany\t1\n", "of S3.txt is `chrX 7 7 50 many 1`, which has `many`"),
        (lambda text: text + b"chrX\t7\t7\t50\t-1\t1\n", "line {last} of S3.txt is"),
        (lambda text: text + b"chrX\t7\t7\t50\t1.5\t1.5\n", "line {last} of S3.txt is"),
        (lambda text: text + b"chrX\t0\t0\t50\t1\t1\n", "has a position from 1"),
        (lambda text: text + text, "S3.txt lists chr2:"),
        (lambda text: text.replace(b"chr", b"NC_0"), "with none in common"),
    ],
)
def test_what_only_the_whole_file_shows(study, short_heads, change, message):
    study.path(3).write_bytes(change(study.text(3).encode()))
    assert message.format(last=study.text(3).count("\n") + 1) in refusal(study)


def test_a_repeat_in_another_order_and_packing(study):
    study.path(3).write_text(study.text(1, "dss", study.rows(1)[::-1]))
    assert refusal(study).startswith("S3.txt holds the same counts as S1.txt")


def test_the_same_counts_on_other_chromosomes_are_no_repeat(study):
    swapped = {"chr2": "chr10", "chr10": "chr2", "chrX": "chrX"}
    study.path(3).write_text(study.text(3, rows=[(swapped[name], *rest) for name, *rest in study.rows(1)]))
    assert study.scan()[0].info["n"] == 6


@pytest.mark.parametrize("odd", [0, 3])
def test_another_build_of_the_genome(study, odd):
    study.path(odd).write_text(
        study.text(odd, rows=[(name, base + 7_001, *rest) for name, base, *rest in study.rows(odd)])
    )
    assert refusal(study).startswith(f"S{odd}.txt shares only 0 % of its sites")


def test_sparse_samples_are_not_taken_for_other_builds(tmp_path):
    study = Sequenced(tmp_path, sites=1500)
    study.reads *= study.rng.random((1500, 1, 6)) < [0.05, 0.05, 0.1, 0.1, 0.1, 0.9]
    study.hits = study.hits * (study.reads > 0)
    assert study.write().scan()[0].info["sites"] == study.reads.any(axis=2).sum()


def test_a_file_that_ends_early_gets_a_note_but_no_y_does_not(tmp_path):
    study = Sequenced(tmp_path, sites=600)
    study.chromosomes[study.chromosomes == "chr10"] = "chrY"
    study.write()
    study.path(1).write_text(study.text(1, rows=[row for row in study.rows(1) if row[0] != "chrY"]))
    assert "cut short" not in said(study.scan()[0])
    study.path(3).write_text(study.text(3, rows=[row for row in study.rows(3) if row[0] != "chrX"]))
    study.path(4).write_text(study.text(4).rstrip())
    notes = said(study.scan()[0])
    assert "S3.txt has no site on `chrX`" in notes and "S4.txt, as if it were cut short" in notes


def test_a_row_without_a_file_is_left_out_aloud(study):
    study.samples["sample"] = [*study.ids[:5], None]
    result = study.scan()[0]
    assert result.info["n"] == 5 and "Left out 1 sample with no `sample`" in said(result)


def test_a_result_never_replaces_a_samples_file(study):
    with pytest.raises(LapError, match="has read"):
        study.run(f"scan FILES {MODEL} to='{study.path(2)}'")


def test_without_pyarrow_the_error_says_what_to_install(study, monkeypatch):
    for module in ("pyarrow", "pyarrow.csv"):
        monkeypatch.setitem(sys.modules, module, None)
    assert 'install ".[fast]"' in refusal(study)
