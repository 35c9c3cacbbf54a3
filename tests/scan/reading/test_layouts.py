"""Sites and samples are found whatever stands before them, and what is no site is left out aloud."""

import os
from pathlib import Path

import numpy as np
import pytest
from scanning import Study, by_site, said, written

import lapdsl
from lapdsl import LapError
from lapdsl.interpreter import Interpreter
from lapdsl.scan.null import Null
from lapdsl.scan.output import files
from lapdsl.scan.reading import blocks
from lapdsl.session import Session

MODEL = "~ age + group drop=group test=lr"
PLACES = np.arange(1, 13) * 100_000


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "CELLS", 100)
    monkeypatch.setattr("lapdsl.data.reading.text.stream.BLOCK", 700)
    return Study(tmp_path)


def p_values(result):
    return {name: row["p_value"] for name, row in by_site(result).items()}


def renamed(study, name):
    plain = p_values(study.scan())
    return pytest.approx({name.format(i=i, at=100_000 * (i + 1)): plain[f"cg{i}"] for i in range(12)}, 1e-9)


@pytest.mark.parametrize(
    ("header", "cells", "name"),
    [
        ("Index,TargetID,ProbeID_A", "{n},cg{i},7{i}", "cg{i}"),
        ("Index,ProbeID", "{n},64502{i}", "64502{i}"),
        (",probe", "{gap},cg{i}", "cg{i}"),
        ("entrez,symbol", "{at},G{i}", "{at}"),
        ("gene,probe", "H19,cg{i}", "cg{i}"),
        ("gene,probe", "G{i},cg{i}", "cg{i}"),
        ("gene,number", "H19,{i}", "H19:{i}"),
        ("gene,exon", "H19,e{i}", "e{i}"),
        ("chr,start,end,strand", "chr2,{at},{at},+", "chr2:{at}"),
        ("#chrom,chromStart,chromEnd,name,score", "chr2,{at},{at},.,0", "chr2:{at}"),
        ("#chr,start,end,gene_id", "chr2,{at},{at},G{i}", "G{i}"),
        (",Chromosome,Position,gene", "{n},X,{at:.0e},G{i}", "chrX:{at}"),
        ("a,b", "chr7,{at}", "chr7:{at}"),
    ],
)
def test_what_names_the_sites(study, header, cells, name):
    top, *rows = study.rows()
    fields = [{"i": i, "n": i + 1, "gap": 3 * i + 2, "at": 100_000 * (i + 1)} for i in range(12)]
    leads = [cells.format(**own).replace("1e+06", f"{own['at']}") for own in fields]
    lines = [[header, *top[1:]], *([lead, *row[1:]] for lead, row in zip(leads, rows, strict=True))]
    result = study.scan(study.write(lines, "other.csv"))
    assert p_values(result) == renamed(study, name)
    assert "no match" not in said(result)


def test_a_first_sample_that_the_data_lacks_names_no_site(study):
    rows = [row[1:] for row in study.rows()]
    rows[0][0] = "S99"
    result = study.scan(study.write(rows))
    assert "line 2" in by_site(result) and "`S99`" in said(result)


def report(study, measures=("Signal_A", "AVG_Beta", "Detection Pval")):
    top, *rows = study.rows()
    header = ["Index", "TargetID", *(f"{name}.{measure}" for name in top[1:] for measure in measures), "CHR"]
    lines = [
        [
            str(i),
            row[0],
            *(cell if m == "AVG_Beta" else str(i * j) for j, cell in enumerate(row[1:]) for m in measures),
            "1",
        ]
        for i, row in enumerate(rows, 1)
    ]
    table = "".join("\t".join(line) + "\r\n" for line in [header, *lines])
    return study.write_text(f"[Header]\r\nVersion\t1.9\r\n[Sample Profile]\r\n{table}[Controls]\r\n{table}", "gs.txt")


def test_genomestudio(study):
    for options in ("", "skip=3"):
        result = study.scan(report(study), f"{MODEL} {options}")
        assert result.info["sites"] == 12 and p_values(result) == renamed(study, "cg{i}")
        assert "[Controls]" in said(result) and "detection P" in said(result) and "no match" not in said(result)
    with pytest.raises(LapError, match='choose one, as in measure="Signal_A"'):
        study.scan(report(study, ("Signal_A", "Signal_B")))
    script = f"scan '{report(study)}' {MODEL} id=sample measure=Signal_A; take cg1; print max(cg1)"
    assert "46" in repr(lapdsl.run(script, study.samples)[-1])
    with pytest.raises(LapError, match="no measure `beta2`"):
        study.scan(report(study), f"{MODEL} measure=beta2")


@pytest.mark.parametrize(
    ("index", "name"),
    [
        (lambda pd: pd.RangeIndex(100_000, 1_300_000, 100_000), "{at}"),
        (lambda pd: pd.Index(PLACES, name="entrez"), "{at}"),
        (lambda pd: pd.CategoricalIndex([f"cg{i}" for i in range(12)]), "cg{i}"),
        (lambda pd: pd.MultiIndex.from_arrays([["chr3"] * 12, PLACES]), "chr3:{at}"),
        (
            lambda pd: pd.MultiIndex.from_arrays([[3] * 12, PLACES], names=["chr", "pos"]),
            "chr3:{at}",
        ),
        (lambda pd: pd.MultiIndex.from_arrays([["H19"] * 12, [f"cg{i}" for i in range(12)]]), "cg{i}"),
    ],
)
def test_every_index_of_pandas(study, index, name):
    pytest.importorskip("pyarrow")
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(study.values, index(pd), study.ids)
    frame.to_parquet(study.folder / "m.parquet")
    result = study.scan(study.folder / "m.parquet")
    assert p_values(result) == renamed(study, name)


@pytest.mark.parametrize("transpose", [False, True])
def test_a_total_is_left_out_only_if_it_adds_up(study, transpose):
    def scanned(name, values):
        rows = [*study.rows(), [name, *(f"{value:.3f}" for value in values)]]
        path = study.write(list(zip(*rows, strict=True)) if transpose else rows)
        return study.scan(path, f"{MODEL} transpose={transpose}")

    for name, values in (("Total", study.values.sum(axis=0)), ("mean", study.values.mean(axis=0))):
        result = scanned(name, values)
        assert result.info["sites"] == 12 and f"left out `{name}`" in said(result)
    result = scanned("Total", study.values[0] + 1)
    assert result.info["sites"] == 13 and "Kept `Total`" in said(result)
    assert "MAX" in by_site(scanned("MAX", study.values.max(axis=0)))


@pytest.mark.parametrize("column", ["probe", "start"])
def test_a_total_whose_label_is_not_under_the_sites_names(study, column):
    header, *rows = study.rows()
    rows = [["chr1", row[0] if column == "probe" else str(100 + i), *row[1:]] for i, row in enumerate(rows)]
    total = ["Total", "" if column == "probe" else "1266", *(f"{value:.3f}" for value in study.values.sum(axis=0))]
    result = study.scan(study.write([["chr", column, *header[1:]], *rows, total]))
    assert result.info["sites"] == 12 and "as a summary of the other sites" in said(result)


def test_a_last_site_without_a_name_is_kept(study):
    *rows, final = study.rows()
    assert study.scan(study.write([*rows, ["", *final[1:]]])).info["sites"] == 12


def test_a_second_header_with_a_separator_at_each_lines_end(study):
    header, *rows = study.rows()
    lines = [["Hybridization REF", *(name for name in header[1:] for _ in range(2))]]
    lines += [["Composite Element REF", *["Beta_value", "Chromosome"] * len(header[1:])]]
    lines += [[name, *(cell for value in values for cell in (value, "2"))] for name, *values in rows]
    result = study.scan(study.write([[*line, ""] for line in lines], "tcga.csv"))
    assert result.rows == [pytest.approx(row) for row in study.scan().rows]


def test_sites_that_share_a_name_have_shuffles_of_their_own(tmp_path, monkeypatch):
    study, nulls, fit = Study(tmp_path, sites=1000), [], Null.fit
    study.names = ["same"] * 1000
    study.values = 0.5 + study.values[0] * np.arange(1, 1001)[:, None]  # so one shuffle would give them all one pivot
    monkeypatch.setattr(Null, "fit", lambda scores, *rest: nulls.append(scores) or fit(scores, *rest))
    result = study.scan(model="~ age test=pooled draws=1000", before="noise normal")
    assert len(np.unique(nulls[0].round(7))) > 900 and "Some sites share a name" in said(result)


def test_counts_are_not_paired_by_a_name_that_repeats(study):
    study.values = study.rng.integers(1, 5, study.values.shape).astype(float)
    study.names[9] = study.names[2]
    trials = study.write(study.rows(study.values + 3), "t.csv")
    with pytest.raises(LapError, match="more than one site called `cg2`"):
        study.scan(model=f"~ group trials='{trials}'", before="noise binomial")


@pytest.mark.parametrize(
    "listed",
    [
        "cg1\ncg7\ncg99\n",
        '"","x"\n"1","cg1"\n"2","cg7"\n',
        "probe\tmaps to\r\ncg7\tcg2\r\ncg1\tcg3",
        "cg1 cg7",
        "cg1, cg98\ncg99, cg7\n",
        "x\n1 cg1\n2 cg7\n",
        '[1] "cg98" "cg1"\n[3] "cg7"\n',
        'c("cg1", "cg7")',
        "['cg1',\n 'cg7']",
        "cg1  # on a SNP\n\u200bcg7\n",
    ],
)
def test_excluded_sites_are_as_if_they_were_not_there(study, listed):
    model = "~ group test=pooled draws=1000"
    expected = study.scan(study.write([row for row in study.rows() if row[0] not in ("cg1", "cg7")], "less.csv"), model)
    result = study.scan(model=f"{model} exclude='{study.write_text(listed, 'out.txt')}'")
    assert result.rows == expected.rows and "Left out 2 sites that out.txt lists" in said(result)


def test_a_list_that_matches_in_part_says_so(study):
    path = study.write_text("cg1\nCG7\ncg99\n", "out.txt")
    assert "1 site that out.txt lists, of the 3 names read" in said(study.scan(model=f"{MODEL} exclude='{path}'"))


def test_a_list_of_no_site_or_of_all(study):
    assert "lists none" in said(study.scan(model=f"{MODEL} exclude='{study.write_text('x', 'out.txt')}'"))
    with pytest.raises(LapError, match=r"no site of m\.csv is left"):
        study.scan(model=f"{MODEL} exclude='{study.write()}'")


def test_percentages_give_the_m_values_of_proportions(study):
    study.values[4] /= 100  # alone, this site could be either
    model = f"{MODEL} transform=mvalue"
    expected, result = study.scan(model=model), study.scan(study.write(study.rows(100 * study.values)), model)
    assert "percentages" in said(result) and "percentages" not in said(expected)
    for key in ("estimate", "delta", "p_value"):
        assert [row[key] for row in result.rows] == pytest.approx([row[key] for row in expected.rows])
    study.values[2, 2] = 55
    assert [row["response"] for row in study.scan(model=model).rows if row["status"] != "ok"] == ["cg2"]


def test_a_column_of_percentages_does_not_rescale_one_of_proportions(study):
    script = "let cg1 = 100 * cg1; let cg2 = 100 * cg2; scan [{}, cg2] ~ group test=lr transform=mvalue"
    assert [row["status"] for row in lapdsl.run(script.format("cg0"), study.data)[-1].rows] == ["ok", "invalid"]
    assert [row["status"] for row in lapdsl.run(script.format("cg1"), study.data)[-1].rows] == ["ok", "ok"]


@pytest.mark.parametrize("change", [lambda t: t + t[t.index("cg") :], lambda t: t[:-150] + "x,y\n" * 40])
def test_a_file_that_changes_during_the_scan(study, change):
    path, out, seen = study.write(), study.folder / "out.csv", []

    def progress(label, done, total):
        if label.startswith("sites") and not seen:
            seen.append(path.write_text(change(path.read_text())))

    interpreter = Interpreter(progress=progress)
    interpreter.state = Session(study.samples)._interpreter.state
    with pytest.raises(LapError, match=r"m\.csv changed while it was being read"):
        interpreter.execute(f"scan '{path}' {MODEL} id=sample to='{out}'", lambda *_: None)
    assert not out.exists()


def test_results_that_cannot_replace_their_file_are_kept(study, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "Access is denied")

    out = study.write_text("old", "hits.csv")
    study.write_text("older", "hits-1.csv")
    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(LapError, match=r"Access is denied.*safe in .*hits-2\.csv"):
        study.scan(model=f"{MODEL} to='{out}'")
    assert out.read_text() == "old" and len(written(study.folder / "hits-2.csv")) == 12
    assert sorted(os.listdir(study.folder)) == ["hits-1.csv", "hits-2.csv", "hits.csv", "m.csv"]


def test_numbers_are_written_as_printf_writes_them(tmp_path):
    rng = np.random.default_rng(0)
    odd = [
        0.0,
        -0.0,
        np.nan,
        np.inf,
        5e-324,
        1e308,
        999999999999.5,
        0.99999999999995,
        1234567890.125,
        1e-4,
        9.9999999999999e-5,
    ]
    scaled = rng.normal(size=9000) * 10.0 ** rng.integers(-20, 20, 9000)
    powers = 10.0 ** np.arange(-300, 300)
    values = np.concatenate([odd, powers, np.nextafter(powers, 0), scaled, scaled.round(2)])
    names = np.array(["é,x", "=1", "n" * 3000, *map(str, range(len(values) - 3))], object)
    files.write(tmp_path / "a.csv", {"response": names, "x": values, "same": np.full(len(values), 7)})
    rows = written(tmp_path / "a.csv")
    assert [row["x"] for row in rows] == [f"{value:.12g}" if np.isfinite(value) else "" for value in values]
    assert [row["response"] for row in rows[:4]] == ["é,x", "'=1", "n" * 3000, "0"] and rows[-1]["same"] == "7"
