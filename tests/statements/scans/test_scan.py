"""What a scan prints and writes, and what it refuses."""

import gzip

import numpy as np
import pytest
from scanning import Study, by_site, said, written
from support import error_of, last

import lapdsl
from lapdsl.report.json import render

KEYS = ["response", "n", "term", "estimate", "se", "lower", "upper", "df", "statistic", "p_value", "fdr", "status"]


def test_the_papers_sites():
    result = last("data h19; noise p=75.53 q=0.4999; scan [CpG9, CpG13] ~ parity test=lr")
    assert [row["statistic"] for row in result.rows] == pytest.approx([148.1645, 201.47857], rel=1e-6)
    assert list(result.rows[0]) == KEYS and {"test", "tested", "inflation"} <= set(result.info)


def test_the_top_sites_are_shown_and_every_site_is_written_in_order(tmp_path):
    study = Study(tmp_path, sites=250)
    study.values[100] += np.tile([0, 0.2], 12)
    study.values[7] = 0.5
    result = study.scan(model=f"~ group to='{tmp_path / 'all.csv'}'")
    rows = written(tmp_path / "all.csv")
    assert [row["response"] for row in rows] == study.names and list(rows[0]) == KEYS
    assert list(rows[7].values()) == ["cg7", "24", *[""] * 9, "constant"]
    best = sorted((row for row in rows if row["p_value"]), key=lambda row: float(row["p_value"]))[:10]
    assert [row["p_value"] for row in result.rows] == pytest.approx([float(row["p_value"]) for row in best], rel=1e-11)
    assert result.rows[0]["response"] == "cg100" and result.info["tested"] == 249
    assert "found at 5 % FDR" in repr(result) and "Inflation factor" in repr(result) and "NaN" not in render(result)
    assert len(study.scan(model="~ group test=lr top=3").rows) == 3
    sites = result._view.subject
    assert list(sites.response) == study.names and sites.position is None and np.isnan(sites.fdr[7])


def test_other_formats_hold_the_same(tmp_path):
    study = Study(tmp_path)
    study.values[2] = np.nan
    for name in ("a.tsv", "a.tsv.gz"):
        result = study.scan(model=f"~ group test=lr to='{tmp_path / name}'")
    assert gzip.decompress((tmp_path / "a.tsv.gz").read_bytes()) == (tmp_path / "a.tsv").read_bytes()
    assert len(written(tmp_path / "a.tsv", "\t")[0]) == 12
    parquet = pytest.importorskip("pyarrow.parquet")
    study.scan(model=f"~ group test=lr to='{tmp_path / 'a.parquet'}'")
    assert {row["response"]: row for row in parquet.read_table(tmp_path / "a.parquet").to_pylist()} == by_site(result)


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    study = Study(tmp_path, sites=5)
    study.names = ["=cmd()", "-A1", '"a,""b"""', "@x", "Größe"]
    study.scan(model=f"~ group test=lr to='{tmp_path / 'a.csv'}'")
    assert [row["response"] for row in written(tmp_path / "a.csv")] == ["'=cmd()", "'-A1", 'a,"b"', "'@x", "Größe"]


def test_a_failure_leaves_the_old_file_and_inputs_are_never_written(tmp_path):
    study = Study(tmp_path)
    old, rows = study.write_text("old", "out.csv"), study.rows()
    rows[-1].append("1")
    with pytest.raises(lapdsl.LapError, match="26 cells"):
        study.scan(study.write(rows), f"~ group to='{old}'")
    assert old.read_text() == "old" and len(list(tmp_path.iterdir())) == 2
    with pytest.raises(lapdsl.LapError, match="has read"):
        study.scan(model=f"~ group to='{tmp_path / 'm.csv'}'")


def test_a_small_manifest_is_joined_whole(tmp_path):
    study = Study(tmp_path, sites=3)
    manifest = study.write_text("gene,probe,chr,pos,n\nH19,cg2,11,2019,x\n=1+1,cg0,X,NA,y\nA,cg9,1,5,z\n", "genes.csv")
    result = study.scan(model=f"~ group test=lr annotate='{manifest}' to='{tmp_path / 'a.csv'}'")
    extra = [[by_site(result)[name][key] for key in ("gene", "chr", "pos", "n_")] for name in study.names]
    assert extra == [["=1+1", "X", None, "y"], [None] * 4, ["H19", "11", 2019, "x"]]
    assert [(row["gene"], row["pos"]) for row in written(tmp_path / "a.csv")] == [
        ("'=1+1", ""),
        ("", ""),
        ("H19", "2019"),
    ]
    assert "lacks 1 site, such as `cg1`" in said(result) and "H19" in repr(result)
    assert list(result._view.subject.chromosome) == ["X", "", "11"] and result._view.subject.position[2] == 2019


def test_illuminas_manifest(tmp_path):
    study, filler = Study(tmp_path, sites=3), ",".join(f"Other{j}" for j in range(9))
    lines = [
        "Illumina, Inc.,,,\n[Heading],,,\nLoci Count ,3,,\n[Assay],,,",
        f"IlmnID,Name,{filler},CHR,MAPINFO,UCSC_RefGene_Name",
        *(f"cg{i},cg{i},{'1,' * 9}{i + 1},{1000 + i},G{i};G{i}" for i in (2, 1, 0)),
        "[Controls],,,\n21630339,STAINING,Purple,DNP(20K)\n",
    ]
    result = study.scan(model=f"~ group test=lr annotate='{study.write_text(chr(10).join(lines), 'epic.csv')}'")
    joined = list(by_site(result)["cg1"].items())[len(KEYS) :]
    assert joined == [
        ("CHR", "2"),
        ("MAPINFO", 1001),
        ("UCSC_RefGene_Name", "G1;G1"),
    ]
    assert not result.notes


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ("scan cg0", "takes a formula"),
        ("scan 'm.csv' ~ group", "add `id=sample`"),
        ("scan 'm.csv' ~ group id=sampel", "did you mean `sample`"),
        ("scan 'n.csv' ~ group id=sample", "no file"),
        ("scan m.csv ~ group", "goes in quotes"),
        ("scan [] ~ group", "at least one response"),
        ("scan [cg0, cg77] ~ group", "no column `cg77`"),
        ("scan [cg0, batch] ~ group", "is text"),
        ("scan [cg0, age] ~ age", "cannot be a term too"),
        ("scan [cg0] ~ 1", "no term to test"),
        ("scan [cg0] ~ age + group drop=grup", "did you mean `group`"),
        ("scan [cg0] ~ age + group drop=age + group", "drop=[age, group]"),
        ("scan [cg0] ~ batch * group drop=group", "drop `batch:group` too"),
        ("scan [cg0] ~ 0 + group test=pooled", "has no intercept"),
        ("scan [cg0] ~ sample", "nothing to test them against"),
        ("scan [cg0] ~ group id=sample", "for a matrix in a file"),
        ("scan [cg0] ~ group test=lr draws=99", "does nothing"),
        ("scan [cg0] ~ group draws=99", "does nothing"),
        ("scan [cg0] ~ group test=pooled draws=99", "at least 1,000"),
        ("scan [cg0] ~ group strata=group", "does not vary"),
        ("scan [cg0] ~ group to='a.xlsx'", "must end in"),
        ("scan [cg0] ~ group cluster='tcp://127.0.0.1:1' workers=2", "its own workers"),
        ("noise t; scan 'm.csv' ~ group id=sample trials='m.csv'", "noise binomial"),
        ("noise poisson; scan 'm.csv' ~ group id=sample test=rank", "has no `rank` test"),
        ("noise binomial; scan 'm.csv' ~ group id=sample", "no site of m.csv can be tested"),
        ("where age > 99; scan [cg0] ~ group", "rows"),
    ],
)
def test_refusals(tmp_path, monkeypatch, statement, message):
    monkeypatch.chdir(tmp_path)
    study = Study(tmp_path)
    study.write()
    assert message in error_of(statement, study.data).message


def test_a_scan_refuses_a_test_that_the_law_lacks():
    assert "huber law has no `exact`" in error_of("data h19; noise huber; scan [CpG9] ~ parity test=exact").message


def test_safe_mode_scans_columns_and_reaches_nothing_outside():
    assert lapdsl.run("data h19; scan [CpG9] ~ parity test=pooled", safe=True)[-1].info["draws"] == 20_000
    for rest in ("[CpG9] ~ parity cluster='tcp://127.0.0.1:1'", "[CpG9] ~ parity to='a.csv'", "'a.csv' ~ parity"):
        with pytest.raises(lapdsl.LapError, match="safe mode"):
            lapdsl.run(f"data h19; scan {rest}", safe=True)


def test_a_read_only_file_is_refused_before_the_scan(tmp_path):
    study = Study(tmp_path)
    kept, rows = study.write_text("old", "out.csv"), study.rows()
    kept.chmod(0o444)
    rows[-1].append("1")  # which only the scan itself would come upon
    with pytest.raises(lapdsl.LapError, match="read-only"):
        study.scan(study.write(rows), f"~ group to='{kept}'")
