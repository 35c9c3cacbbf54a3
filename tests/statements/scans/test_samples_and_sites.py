"""`check` of a matrix, `take`, and the plot of one chromosome."""

import numpy as np
import pytest
from scanning import Study, said

import lapdsl
from lapdsl import LapError
from lapdsl.scan.reading import blocks


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr(blocks, "CELLS", 2000)
    monkeypatch.setattr("lapdsl.data.reading.text.stream.BLOCK", 5000)
    study = Study(tmp_path, sites=400)
    study.values = (study.values + study.rng.uniform(-0.2, 0.2, (400, 1))).clip(0.01, 0.99).round(5)
    return study


def run(study, script, data=True):
    return lapdsl.run(script.replace("FILE", f"'{study.write()}'"), study.samples if data else None)[-1]


def column(result, key):
    return [row[key] for row in result.rows]


def test_the_figures_of_each_sample(study):
    study.values[:200] += 0.2 * (np.arange(24) // 8 == 1)
    u, d, _ = np.linalg.svd((study.values - study.values.mean(axis=1, keepdims=True)).T, full_matrices=False)
    result = run(study, "check FILE id=sample")
    assert np.abs(column(result, "pc2")) == pytest.approx(np.abs(u[:, 1] * d[1]))
    assert result.info["variance_shares"] == pytest.approx(d[:4] ** 2 / np.sum(d**2))
    assert result.info["follows"][:2] == ["batch", None]
    study.values[study.rng.random(study.values.shape) < 0.02] = np.nan
    result = run(study, "check FILE", data=False)
    assert column(result, "sample") == study.ids
    assert column(result, "missing") == pytest.approx(np.isnan(study.values).mean(axis=0))
    assert column(result, "level") == pytest.approx(np.nanmean(study.values, axis=0))
    assert column(result, "spread") == pytest.approx(np.nanstd(study.values, axis=0, ddof=1))
    distances = np.sqrt(np.nanmean((study.values[:, :1] - study.values[:, 1:]) ** 2, axis=0))
    assert result.rows[0]["distance"] == pytest.approx(distances.min())
    assert result.rows[0]["nearest"] == study.ids[1 + distances.argmin()]


@pytest.mark.parametrize("seed", range(8))
def test_sound_samples_pass(tmp_path, seed):
    result = run(Study(tmp_path, sites=150, n=(6, 12, 24, 96)[seed % 4], seed=seed), "check FILE id=sample")
    assert result.info["passed"] and not result.notes


def test_planted_faults_are_found_and_the_advice_removes_them(study):
    values = study.values
    values[:, 3] = study.rng.permutation(values[:, 3])
    values[:, 5] += 0.04
    values[::5, 7] = np.nan
    values[:, 9] = values[:, 1] + study.rng.normal(0, 0.015, 400)
    values[:, 11] = np.nan
    result = run(study, "check FILE id=sample")
    assert [row["sample"] for row in result.rows if row["outlier"]] == ["S3", "S5", "S7", "S11"]
    assert {row["sample"]: row["repeat_of"] for row in result.rows if row["repeat_of"]} == {"S9": "S1"}
    cures = [part for part in said(result).split("`") if part.startswith("!(")]
    assert run(study, f"where {' & '.join(cures)}; check FILE id=sample").info["passed"]
    assert len(run(study, "check FILE id=sample; plot by=group").rows) == 4
    assert run(study, "check FILE id=sample; plot; plot pca by=batch").rows[0]["series"] == ["b0", "b1", "b2"]


def test_the_check_of_a_model_keeps_its_plot_and_its_options():
    assert lapdsl.run("data sim1; m <- fit y ~ treatment; check 'm'; plot")[-1].info["plot"] == "data"
    with pytest.raises(LapError, match="is for a matrix"):
        lapdsl.run("data sim1; fit y ~ treatment; check id=y")


@pytest.mark.parametrize("options", ["", "transform=mvalue"])
def test_a_taken_site_gives_the_scans_p(study, options):
    study.values[300, 4] = 0
    scan = f"where batch != 'b2'; scan FILE ~ age id=sample test=lr {options} top=400"
    rows = run(study, scan).rows
    taken = run(study, f"{scan}; plot; fit age ~ group; take cg300 top=2")
    assert column(taken, "column") == ["cg300", rows[0]["response"], rows[1]["response"]] and taken.rows[0]["n"] == 24
    compared = run(study, f"{scan}; take cg300; fit cg300 ~ age; compare ~ 1 test=lr")
    assert compared.rows[-1]["p_value"] == pytest.approx(next(r["p_value"] for r in rows if r["response"] == "cg300"))


def test_taking_counts_by_position_and_by_region(study):
    study.names = [f"chr1:{1000 * (i // 2) + i % 2}" for i in range(400)]
    study.values = study.rng.integers(1, 9, study.values.shape).astype(float)
    trials = study.write(study.rows(study.values + study.rng.integers(1, 9, study.values.shape)), "t.csv")
    for options, name in (("", "chr1:5001"), ("gap=10", "chr1:5000-5001")):
        scan = f"noise binomial; scan FILE ~ age id=sample trials='{trials}' test=lr top=400 {options}"
        response = f"cbind(`{name}`, `{name}_trials` - `{name}`)"
        assert response in repr(run(study, f"{scan}; take {name}")).replace("\n", " ")
        compared = run(study, f"{scan}; take {name}; fit {response} ~ age; compare ~ 1 test=lr")
        expected = next(row["p_value"] for row in run(study, scan).rows if row["response"] == name)
        assert compared.rows[-1]["p_value"] == pytest.approx(expected)


def test_what_cannot_be_taken(study):
    session = lapdsl.Session(study.samples)
    with pytest.raises(LapError, match="no scan yet"):
        session.run("take top=1")
    session.run(f"scan '{study.write()}' ~ age id=sample test=lr")
    with pytest.raises(LapError, match="no site `cg4000`; did you mean `cg"):
        session.run("take cg4000")
    study.write(study.rows()[:5])
    with pytest.raises(LapError, match="has changed or gone"):
        session.run("take cg1")


def test_one_chromosome_is_drawn_by_position_and_chr0_is_none(study):
    places = [[name, f"chr{i % 3}", str(50_000 * i * (i % 3 > 0))] for i, name in enumerate(study.names)]
    scan = f"scan FILE ~ age id=sample test=lr annotate='{study.write([['probe', 'chr', 'pos'], *places], 'a.csv')}'"
    whole = run(study, f"{scan}; plot manhattan")
    assert list(whole._view.figure.panels[0].x.names.values()) == ["1", "2"] and "leaves out 134" in repr(whole)
    panel = run(study, f"{scan}; plot manhattan chr=2")._view.figure.panels[0]
    assert panel.x.label == "position on chromosome 2 (Mb)"
    assert panel.marks[0].x == pytest.approx(0.05 * np.arange(2, 400, 3))
    with pytest.raises(LapError, match="there are `1` and `2`"):
        run(study, f"{scan}; plot manhattan chr=0")


def test_an_annotation_that_is_named_like_a_key_gains_an_underscore(study):
    manifest = study.write([["probe", "se"], *([name, "enhancer"] for name in study.names)], "a.csv")
    result = study.scan(model=f"~ age test=lr annotate='{manifest}'")
    assert result.rows[0]["se_"] == "enhancer" and result.rows[0]["se"] > 0
    assert f"{result.rows[0]['se']:.3g}"[:4] in str(result)
