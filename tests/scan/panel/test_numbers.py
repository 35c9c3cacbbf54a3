"""A panel's numbers, against R, against `compare` and `means`, and against the same scans made one at a time."""

import numpy as np
import pytest
from scanning import Planted, written
from support import close, column, last, oracle

import lapdsl

R = oracle("panel")
DATA = R["data"]
SITES = ["CpG1", "CpG2", "CpG3", "CpG4"]
EXPOSURES = "each=[smoking, bmi, log(dose)]"
NUMBERS = ("n", "term", "estimate", "se", "lower", "upper", "df", "statistic", "p_value", "status")


def assert_same(result, expected, adjust, rel):
    """`adjusted_p_value` is under the method's name in R's rows."""
    assert len(result.rows) == len(expected)
    for row, theirs in zip(result.rows, expected, strict=True):
        theirs = {key: value for key, value in theirs.items() if key in row} | {"adjusted_p_value": theirs[adjust]}
        assert {key: row[key] for key in theirs} == close(theirs, rel=rel)


@pytest.mark.parametrize("adjust", ["holm", "bonferroni"])
@pytest.mark.parametrize(
    ("name", "model", "rel"),
    [
        ("plain", f"age + sex {EXPOSURES}", 1e-8),
        ("weighted", f"age + sex {EXPOSURES} weights=w", 1e-8),
        ("grouped", f"age + sex + (1 | subject) {EXPOSURES} weights=w", 2e-3),
        ("pairs", "age + sex * smoking drop=smoking pairs=true weights=w", 1e-8),
        ("versus", "age + factor(dose) + (1 | subject) versus=10", 2e-3),
    ],
)
def test_against_lm_lmertest_and_emmeans(name, model, rel, adjust):
    assert_same(last(f"noise normal; scan [CpG1:CpG4] ~ {model} adjust={adjust}", DATA), R[name], adjust, rel)


def test_sites_as_exposures_against_glm():
    result = last("noise binomial trust=true; scan [case] ~ age each=[CpG1:CpG4] adjust=holm", DATA)
    assert_same(result, R["logistic"], "holm", 1e-6)


def test_a_matrix_against_limma_for_each_exposure(tmp_path):
    study = Planted(tmp_path, R["values"], **{key: DATA[key][:24] for key in ("age", "sex", "bmi")})
    result = study.scan("~ age each=[sex, bmi]", "noise normal")
    assert (
        result.info["test"] == "moderated"
        and [row["response"] for row in study.rows] == np.repeat(study.names, 2).tolist()
    )
    assert [row["exposure"] for row in study.rows] == [row["exposure"] for row in R["moderated"]]
    for key in ("n", "estimate", "lower", "p_value", "fdr"):
        assert study.column(key) == pytest.approx([row[key] for row in R["moderated"]], rel=1e-7)


@pytest.mark.parametrize(
    ("law", "groups", "options"),
    [
        ("auto", "", "weights=w"),
        ("auto", "+ (1 | subject)", ""),
        ("laplace", "", ""),
        ("t", "", "spread=sex"),
        ("quantile tau=0.75", "", ""),
    ],
)
def test_each_row_is_what_compare_gives(law, groups, options):
    session = lapdsl.Session(DATA)
    result = session.run(f"noise {law}; scan [CpG1:CpG2] ~ age + sex {groups} each=[smoking, bmi] {options}")[-1]
    assert [(row["response"], row["exposure"]) for row in result.rows] == [
        (site, exposure) for site in SITES[:2] for exposure in ("smoking", "bmi")
    ]
    for row in result.rows:
        small = f"{row['response']} ~ age + sex {groups}"
        session.run(f"where !is.na({row['exposure']}); a <- fit {small} {options}")
        summary, compared = session.run(f"b <- fit . ~ . + {row['exposure']} {options}; summary; compare a, b")[-2:]
        assert (row["n"], row["p_value"]) == (compared.info["n"], pytest.approx(compared.rows[1]["p_value"], rel=1e-5))
        own = next(term for term in summary.rows if term["term"] == row["term"])
        assert [row["estimate"], row["se"]] == pytest.approx([own["estimate"], own["se"]], rel=1e-5)


@pytest.mark.parametrize("comparison", ["pairs=true", "versus=never"])
@pytest.mark.parametrize(
    ("law", "response", "rest"),
    [
        ("auto", "CpG2", "weights=w"),
        ("auto", "CpG2", "+ (1 | subject)"),
        ("laplace", "CpG1", ""),
        ("t", "CpG2", ""),
        ("auto", "case", ""),
    ],
)
def test_comparisons_are_those_of_means(law, response, rest, comparison):
    """P is that of `means` under Wald's test."""
    session = lapdsl.Session(DATA)
    scanned = session.run(f"noise {law}; scan [{response}] ~ age + smoking {rest} {comparison} test=wald")[-1]
    means = session.run(f"fit {response} ~ age + smoking {rest}; means smoking {comparison} adjust=none scale=link")[-1]
    for key in ("contrast", "estimate", "se", "lower", "upper", "p_value"):
        assert column(scanned, key) == close(column(means, key), rel=1e-4)


def test_a_comparison_is_by_default_what_compare_gives_for_the_two_levels_merged():
    session = lapdsl.Session(DATA)
    row = session.run("scan [CpG2] ~ age + smoking pairs=true")[-1].rows[2]
    compared = session.run('compare CpG2 ~ age + I(smoking == "current"), CpG2 ~ age + smoking')[-1]
    assert (row["contrast"], row["p_value"]) == ("former - never", pytest.approx(compared.rows[1]["p_value"], rel=1e-6))


@pytest.mark.parametrize(
    ("before", "options"),
    [
        ("", "transform=mvalue draws=10000 seed=1"),
        ("", "+ (1 | subject) weights=w"),
        ("noise normal", "latent=1 strata=sex"),
        ("noise normal", "gap=150 transform=mvalue"),
        ("noise laplace", "draws=1000 seed=1"),
        ("noise binomial", "trials='trials.csv'"),
    ],
)
def test_each_hypothesis_of_a_matrix_is_scanned_as_it_would_be_alone(tmp_path, monkeypatch, before, options):
    monkeypatch.chdir(tmp_path)
    rng, samples = (
        np.random.default_rng(0),
        {key: DATA[key][:36] for key in ("age", "sex", "smoking", "bmi", "subject", "w")},
    )
    values = rng.binomial(30, 0.4, (60, 36)) if "trials" in options else rng.beta(8, 8, (60, 36)).round(3)
    study = Planted(tmp_path, values, **samples)
    study.values[7] = np.nan
    if "gap" not in options:  # a region's gaps are made up for once, by all the samples
        study.values[3, 9] = np.nan
    study.names = [f"chr1:{1000 * (site // 3) + 100 * (site % 3) + 1}" for site in range(60)]
    study.write(np.full((60, 36), 30.0), "trials.csv")
    study.scan(f"~ age {options} each=[smoking, bmi] versus=never", before)
    together = study.rows
    alone = ["smoking contrast='current - never'", "smoking contrast='former - never'", "bmi"]
    for number, tested in enumerate(alone):
        study.scan(f"~ age + {tested.split()[0]} {options} drop={tested}", before)
        own = together[number::3]
        assert [{key: row[key] for key in study.rows[0] if key != "fdr"} for row in own] == [
            {key: value for key, value in row.items() if key != "fdr"} for row in study.rows
        ]


def test_a_matrix_too_large_to_hold_gives_the_same(tmp_path, monkeypatch):
    study = Planted(tmp_path, R["values"], **{key: DATA[key][:24] for key in ("age", "sex", "bmi")})
    study.scan("~ age each=[sex, bmi]", "noise normal")
    monkeypatch.setattr("lapdsl.scan.panel.samples._HELD", 0)
    held = written(tmp_path / "found.csv")
    study.scan("~ age each=[sex, bmi]", "noise normal")
    assert study.rows == held


def test_a_list_of_measurements_and_outcomes():
    rows = last("scan [CpG2, case] ~ age each=[bmi, smoking]", DATA).rows
    for row in rows:
        (alone,) = last(f"scan [{row['response']}] ~ age + {row['exposure']} drop={row['exposure']}", DATA).rows
        assert [row[key] for key in NUMBERS] == close([alone[key] for key in NUMBERS], rel=1e-6)
    assert len(rows) == 4


def test_least_squares_in_closed_form_is_the_general_fit(monkeypatch):
    """Among the sites are gaps, a lost level, a perfect fit, too few rows, and values far from 0."""
    rng, smoking = np.random.default_rng(0), np.array(DATA["smoking"])
    y = np.where(rng.random((8, 60)) < 0.1, np.nan, rng.normal(size=(8, 60)))
    y[1, smoking == "never"] = y[2, smoking != "never"] = y[3, 3:] = np.nan
    y[4], y[5], y[6] = 1000.1 + 0.3 * np.array(DATA["w"]) + np.array(DATA["dose"]), y[5] + 1e9, y[6] * 1e-170
    data = DATA | {f"y{site}": values for site, values in enumerate(y)}
    script = "noise normal; scan [y0:y7] ~ w + offset(dose) each=[smoking, bmi] weights=w"
    quick = last(script, data)
    monkeypatch.setattr("lapdsl.scan.sitewise.least_squares.is_f_test", lambda *_: False)
    general = last(script, data)
    assert quick.rows == close(general.rows, rel=1e-9) and quick.notes == general.notes
    assert set(column(quick, "status")) == {"ok", "aliased", "sparse", "perfect"}
