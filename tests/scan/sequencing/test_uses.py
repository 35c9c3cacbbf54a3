"""All that can be done with a matrix can be done with sequenced samples, on one machine or several."""

import os
import signal
import tempfile

import numpy as np
import pytest
from scanning import said, written
from sequenced import MODEL, Sequenced
from support import close, column

from lapdsl import LapError, watch
from lapdsl.interpreter import Interpreter
from lapdsl.scan import engine
from lapdsl.scan.reading import blocks
from lapdsl.session import Session

pytest.importorskip("pyarrow")


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Small, but treated as a genome: many pieces, every thread, and records on disk."""
    monkeypatch.setattr(blocks, "CELLS", 300)
    monkeypatch.setattr(engine, "SMALL", 0)
    monkeypatch.setattr("lapdsl.scan.records.IN_MEMORY", 100)
    return Sequenced(tmp_path).write("report")


def both_ways(study, script):
    """The results of a script from the files, and from two matrices. It has SOURCE, and WORDS among its options."""
    source, words = study.matrices(merged=True)
    return (
        study.run(script.replace("SOURCE", own).replace("WORDS", its)) for own, its in (("FILES", ""), (source, words))
    )


def test_take(study):
    name = f"chr10:{study.bases[5]}"
    script = f"scan FILES {MODEL} coverage=14; take {name} top=2; save data OUT"
    scan, take, _ = study.run(script)
    assert column(take, "response") == [name, *column(scan, "response")[:2]]
    hits, reads = (own[105].sum(axis=0) for own in (study.hits, study.reads))
    for key, counts in ((name, hits), (f"{name}_trials", reads)):
        taken = [float(row[key].replace("NA", "") or "nan") for row in written(study.folder / "out.csv")]
        np.testing.assert_array_equal(taken, np.where(reads >= 14, counts, np.nan))
    with pytest.raises(LapError, match="no site `chr10:5`"):
        study.run(f"scan FILES {MODEL}; take chr10:5")


def test_regions_and_their_plot(study):
    ours, theirs = both_ways(study, "scan SOURCE ~ group coverage=9 WORDS; regions fdr=0.2; plot region=1")
    assert ours[1].rows == close(theirs[1].rows, rel=1e-6) and len(ours[1].rows) >= 3
    marks = (results[2]._view.figure.panels[0].marks for results in (ours, theirs))
    for mark, expected in list(zip(*marks, strict=True))[1:]:
        np.testing.assert_array_equal([mark.x, mark.y], [expected.x, expected.y])


@pytest.mark.parametrize(
    "options", ["gap=20", "annotate='LIST' by=gene", "annotate='LIST'", "exclude='LIST'", "test=lr"]
)
def test_the_options_of_a_scan(study, options):
    listed = study.folder / "list.csv"
    listed.write_text("site,gene\n" + "".join(f"chr10:{base},G{i // 3}\n" for i, base in enumerate(study.bases[:40])))
    ours, theirs = both_ways(study, f"scan SOURCE {MODEL} {options.replace('LIST', str(listed))} WORDS; take top=1")
    assert ours[0].rows == close(theirs[0].rows, rel=2e-3) and ours[0].info["sites"] == theirs[0].info["sites"]
    assert column(ours[1], "column") == column(theirs[1], "column")


@pytest.mark.parametrize("script", ["each=[age, bmi] adjust=holm WORDS; take top=2", "each=[bmi] WORDS; regions fdr=1"])
def test_exposures_of_which_one_has_a_gap(study, script):
    study.samples["bmi"] = [21, 30, None, 28, 24, 33]
    for ours, theirs in zip(*both_ways(study, f"scan SOURCE ~ 1 {script}"), strict=True):
        assert ours.rows == close(theirs.rows, rel=2e-3) and ours.rows


def test_cells_and_score(study):
    reference, clock = study.folder / "types.csv", study.folder / "clock.csv"
    reference.write_text(
        "site,T,B\n" + "".join(f"chr2:{study.bases[i]},{study.shares[i, 0]},{study.shares[i, 1]}\n" for i in range(60))
    )
    clock.write_text("site,coefficient\n" + "".join(f"X:{base},{i - 4}\n" for i, base in enumerate(study.bases[:9])))
    ours, theirs = both_ways(
        study, f"cells SOURCE reference='{reference}' WORDS; score SOURCE coefficients='{clock}' WORDS"
    )
    assert [result.rows for result in ours] == close([result.rows for result in theirs], abs=1e-9)
    assert ours[0].rows[0]["T"] > 0.8 and ours[1].info["sites"] >= 8


@pytest.mark.parametrize(
    ("header", "line"), [("chr,start,end,coef", "{},{},{},{}"), ("site,coef", "{}:{}-{},{}")], ids=["columns", "names"]
)
@pytest.mark.parametrize("first_base", [0, 1])
def test_a_listed_stretch_has_the_reads_of_all_its_sites(study, header, line, first_base):
    listed, expected = [header], np.zeros(6)
    for name, first, last, weight in (("chr2", 3, 70, 2.0), ("10", 100, 104, -1.0), ("chr10", 103, 110, 0.5)):
        listed.append(line.format(name, study.bases[first] - 1 + first_base, study.bases[last] + 1, weight))
        hits, reads = (own[first : last + 1].sum(axis=(0, 1)) for own in (study.hits, study.reads))
        expected += weight * hits / reads
    (study.folder / "blocks.csv").write_text("\n".join(listed))
    (result,) = study.run(f"score FILES coefficients='{study.folder}/blocks.csv'")
    assert column(result, "score") == pytest.approx(expected) and "the reads of all its sites" in said(result)


@pytest.mark.parametrize("first_base", [0, 1])
def test_a_listed_cpg_with_an_end_has_the_reads_of_both_strands(study, first_base):
    base, listed = study.write("bismark").bases[3], study.folder / "cpgs.csv"
    listed.write_text(f"chr,start,end,coef\nchr2,{base - 1 + first_base},{base + 1},1\n")
    (result,) = study.run(f"score FILES coefficients='{listed}'")
    assert column(result, "score") == pytest.approx(study.hits[3].sum(axis=0) / study.reads[3].sum(axis=0))


def test_a_few_stretches_are_not_taken_for_binomial(tmp_path):
    study, p_values = Sequenced(tmp_path, sites=480), []
    study.bases = 100 + 10 * np.arange(480) + 5_000 * (np.arange(480) // 10)
    for _ in range(10):
        study.shares = np.repeat(study.rng.beta(40, 40, (48, 6)), 10, axis=0)
        study.draw(10)
        p_values += column(study.write().run("scan FILES ~ group gap=100 top=48")[-1], "p_value")
    assert len(p_values) == 480 and np.count_nonzero(np.array(p_values) < 0.001) <= 2


def test_a_few_sites_are_not_taken_for_binomial(tmp_path):
    """Each site's own test finds something in about half of these null studies."""
    study, found = Sequenced(tmp_path, sites=36), []
    for _ in range(15):
        study.shares = study.rng.beta(5, 5, (36, 6))
        study.draw(40)
        found.append(study.write().run("scan FILES ~ group")[-1].info["significant"] > 0)
    assert sum(found) <= 2


def test_parquet_and_packed_files_of_spilled_records(study, monkeypatch):
    import gzip

    from pyarrow import parquet

    monkeypatch.setattr("lapdsl.scan.output.files._ROWS", 70)
    monkeypatch.setattr("lapdsl.scan.output.files._ROWS_IN_GROUP", 70)
    rows = study.scan()[1]
    study.run("; ".join(f"scan FILES {MODEL} to='{study.folder}/out.{ending}'" for ending in ("parquet", "csv.gz")))
    assert gzip.decompress((study.folder / "out.csv.gz").read_bytes()) == (study.folder / "out.csv").read_bytes()
    table = parquet.read_table(study.folder / "out.parquet").to_pydict()
    assert table["response"] == [row["response"] for row in rows]
    assert table["upper"] == pytest.approx([float(row["upper"]) for row in rows])


def test_plots_of_very_many_sites_keep_the_findings(study, monkeypatch):
    whole = study.run(f"scan FILES {MODEL}; plot")[-1]._view.figure
    monkeypatch.setattr("lapdsl.figures.sites._MOST_DRAWN", 120)
    plot = study.run(f"scan FILES {MODEL}; plot")[-1]
    assert "evenly spaced" in repr(plot)
    for thinned, panel in zip(plot._view.figure.panels, whole.panels, strict=True):
        ours, all_of_them = (
            sorted(y for m in own.marks if m.kind == "points" for y in m.y) for own in (thinned, panel)
        )
        assert len(ours) < 130 and ours[-60:] == all_of_them[-60:]


@pytest.mark.parametrize("kind", ["heatmap top=7", "volcano", "manhattan", "manhattan chr=10"])
def test_plots_are_those_of_two_matrices(study, kind):
    ours, theirs = (
        results[-1]._view.figure.panels[0].marks
        for results in both_ways(study, f"scan SOURCE ~ group WORDS; plot {kind}")
    )
    for mark, expected in zip(ours, theirs, strict=True):
        assert np.sort(mark.y) == pytest.approx(np.sort(expected.y), rel=1e-3, abs=1e-3)
        assert sorted(mark.texts) == sorted(expected.texts)


def test_check_sees_through_the_noise_of_few_reads(tmp_path):
    study = Sequenced(tmp_path, sites=3000, n=10)
    study.shares[:, 7] = study.shares[:, 1]  # sequenced twice, the second time less deeply
    study.shares[:, 4] = 0.3 + 0.7 * study.shares[:, 4]  # badly converted
    study.draw(np.array([15, 15, 15, 15, 15, 2.2, 15, 8, 7, 30]))
    check, plot = study.write("dss").write("methyldackel merged").run("check FILES; plot")
    reads, hits = study.reads.sum(axis=1), study.hits.sum(axis=1)
    assert column(check, "coverage") == pytest.approx(reads.sum(axis=0) / (reads > 0).sum(axis=0))
    assert column(check, "level") == pytest.approx(np.nanmean(hits / np.where(reads, reads, np.nan), axis=0))
    assert column(check, "spread") == pytest.approx(study.shares.std(axis=0), abs=0.012)
    findings = {row["sample"]: row["finding"] for row in check.rows if row["finding"]}
    assert "far from all others" in findings.pop("S4")
    assert findings == {"S1": "like S7", "S5": "low coverage", "S7": "like S1"}
    assert '!(sample %in% c("S4", "S5"))' in said(check) and "Coverage and level" in [
        panel.title for panel in plot._view.figure.panels
    ]


def test_check_takes_no_repeats_from_pure_sampling(tmp_path):
    study = Sequenced(tmp_path, sites=900, n=8)
    study.shares[:] = study.shares[:, :1]
    study.draw(np.array([4, 4, 5, 5, 6, 6, 20, 20]))
    assert not any(column(study.write().run("check FILES")[0], "repeat_of"))


def test_check_says_when_the_samples_have_too_few_sites_in_common(tmp_path):
    study = Sequenced(tmp_path, sites=900)
    study.reads *= np.arange(900)[:, None, None] % 6 == np.arange(6)
    study.hits *= study.reads > 0
    assert "100 sites in common" in str(study.write().run("check FILES")[0])


def scanned(study, options="", progress=None):
    interpreter = Interpreter(progress=progress)
    interpreter.state = Session(study.samples)._interpreter.state
    interpreter.execute(f"scan {study.pattern} {MODEL} to='{study.folder}/out.csv' {options}", lambda *_: None)
    return (study.folder / "out.csv").read_bytes()


def test_a_file_is_read_once_while_it_stays_the_same(study, monkeypatch):
    from lapdsl.scan.sequencing import files

    read, spilled = [], files.spilled
    monkeypatch.setattr(files, "spilled", lambda file, *rest: read.append(file.path.name) or spilled(file, *rest))
    session = Session(study.samples)
    session.run(f"check {study.pattern}; scan {study.pattern} ~ group; regions; take top=1")
    study.path(2).write_text(study.text(2, "report"))
    session.run(f"scan {study.pattern} ~ group")
    assert sorted(read) == sorted([f"{name}.txt" for name in [*study.ids, "S2"]])


@pytest.mark.parametrize("stage", ["MB of", "sites read", "sites$", "rows written"])
def test_an_interrupt_leaves_the_old_output_and_no_other_file(study, monkeypatch, stage):
    def interrupt(label, done, total):
        if f"{label}$".startswith(stage):
            raise KeyboardInterrupt

    monkeypatch.setattr(tempfile, "tempdir", str(study.folder))
    (study.folder / "out.csv").write_text("old\n")
    before = set(study.folder.iterdir())
    with pytest.raises(KeyboardInterrupt):
        scanned(study, progress=interrupt)
    assert set(study.folder.iterdir()) == before and (study.folder / "out.csv").read_text() == "old\n"


def test_the_time_left_follows_the_pace_of_each_stage(monkeypatch):
    pace, now = watch.Pace(), [0.0]
    monkeypatch.setattr(watch, "monotonic", lambda: now[0])

    def at(seconds, label, done):
        now[0] = seconds
        return pace.time_left(label, done, 1000)

    assert [at(0, "read", 100), at(0.5, "read", 110), at(10, "read", 400)] == ["", "", ", about 20 s left"]
    assert [at(30, "test", 0), at(40, "test", 20)] == ["", ", about 8 min left"]


@pytest.mark.skipif(os.name == "nt", reason="kills a process by signal")
def test_workers_read_the_files_themselves_and_one_may_die(study, monkeypatch):
    from tests.scan.test_executors import local_cluster

    monkeypatch.setenv("LAPDSL_FAST", "0")
    expected, before = scanned(study), set(study.folder.iterdir())
    for name in ("spill.parse", "windows.read_batch"):  # the workers have copies of their own
        monkeypatch.setattr(f"lapdsl.scan.sequencing.{name}", lambda *_: pytest.fail("the client reads"))
    monkeypatch.setattr("lapdsl.statements.scans.choice.first_values", lambda *_: range(50))
    with local_cluster(2) as cluster:
        address = f"cluster='{cluster.scheduler_address}'"
        for worker, stage, share in ((0, "MB of the samples' files read", 0), (1, "sites", 0.4)):
            victims = [cluster.workers[worker].pid]

            def kill(label, done, total, victims=victims, stage=stage, share=share):
                if victims and label == stage and done > share * total:
                    os.kill(victims.pop(), signal.SIGKILL)

            assert scanned(study, address, kill) == expected and not victims
            assert set(study.folder.iterdir()) == before
        study.path(5).write_text(study.text(5, "report") * 3 + "chrX\t1\n")
        monkeypatch.setattr("lapdsl.scan.sequencing.files._HEAD", 300)
        with pytest.raises(LapError, match=r"line 1,801 of .*S5\.txt"):
            scanned(study, address)
    assert set(study.folder.iterdir()) == before


@pytest.mark.parametrize(
    "script", ["describe; save 'S5.txt'; scan FILES ~ group", "where sample != 'S5'; scan FILES ~ group to='S5.txt'"]
)
def test_no_result_replaces_a_samples_file_that_is_yet_to_be_read_or_is_left_out(study, monkeypatch, script):
    monkeypatch.chdir(study.folder)
    before = study.write(pack=bytes).path(5).read_bytes()
    with pytest.raises(LapError, match="this script reads that file"):
        study.run(script)
    assert study.path(5).read_bytes() == before
    for shown in ("describe", "describe age"):  # a file that only looks like a sample's
        study.run(f"{shown}; save 'S6.txt'; check FILES")


def test_a_session_that_is_saved_in_another_folder_finds_the_samples(study, monkeypatch):
    monkeypatch.chdir(study.folder)
    os.mkdir("scripts")
    scan = study.run("scan '{sample}.txt' ~ group; save 'scripts/again.lap'")[-2]
    assert scan.rows and Session().run("source 'scripts/again.lap'")[-1].rows == scan.rows


@pytest.mark.parametrize("write", ["regions to='{}'", "regions; save '{}'"])
def test_regions_replace_neither_a_samples_file_nor_another_kind(study, monkeypatch, write):
    monkeypatch.chdir(study.folder)
    for sample, name in enumerate(study.ids):
        (study.folder / f"{name}.bed").write_text(study.text(sample, "encode"))
    (study.folder / "packed.bed").write_bytes(study.path(0).read_bytes())
    before = {path: path.read_bytes() for path in study.folder.iterdir()}
    for name, cause in (("S0.bed", "has read"), ("packed.bed", "a gzipped file")):
        with pytest.raises(LapError, match=cause):
            study.run(f"scan '{{sample}}.bed' ~ group; {write.format(name)}")
    assert {path: path.read_bytes() for path in study.folder.iterdir()} == before
