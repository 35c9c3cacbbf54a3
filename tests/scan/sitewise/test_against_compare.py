"""A site's row is what `fit` and `compare` give for that site, whatever it lacks."""

import numpy as np
import pytest
from scanning import Study, by_site, said
from support import close

import lapdsl

MODELS = {
    "one-way": ("group", "1", "group"),
    "adjusted": ("age + batch + group", "age + batch", "group"),
    "one-way below": ("batch + age", "batch", "age"),
    "two df": ("age + batch", "age", "batch"),
}


@pytest.fixture
def study(tmp_path):
    """Rounded, so that there are ties; with gaps, one of which takes away a whole batch."""
    study = Study(tmp_path, sites=6, digits=2)
    for site, count in ((1, 1), (2, 3), (3, 3), (4, 1)):
        study.values[site, study.rng.choice(24, count, replace=False)] = np.nan
    study.values[5, 16:] = np.nan
    return study


def assert_as_compare(rows, data, law, large, small, test, options="", responses=None):
    session = lapdsl.Session(data)
    assert rows
    for name, row in rows.items():
        script = f"{law}; fit {(responses or {}).get(name, name)} ~ {large} {options}; compare ~ {small} test={test}"
        *_, fit, compared = session.run(script)
        step = compared.rows[-1]
        assert (row["status"], row["n"], row["df"]) == ("ok", compared.info["n"], step["df"])
        if "Law's" not in str(compared):  # or else its statistic goes with the law's own P, which a scan does not give
            assert row["statistic"] == pytest.approx(step["statistic"], rel=1e-6, abs=1e-7), name
        assert row["p_value"] == pytest.approx(step["p_value"], rel=1e-5), name
        if step["df"] == 1:
            assert row["estimate"] == pytest.approx(fit.rows[-1]["estimate"], rel=1e-5, abs=1e-8), name


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("law", "test"),
    [
        ("auto", "lr"),
        ("auto", "wald"),
        *(("laplace", test) for test in ("lr", "wald", "score", "rank")),
        ("p=30 q=0.03", "lr"),
        ("p=30 q=0.03", "score"),
        ("normal", "lr"),
        ("huber", "wald"),
        ("quantile tau=0.7", "lr"),
    ],
)
def test_every_row_is_compares(study, model, law, test):
    large, small, drop = MODELS[model]
    rows = by_site(study.scan(model=f"~ {large} drop={drop} test={test}", before=f"noise {law}"))
    assert len(rows) == 6
    assert_as_compare(rows, study.data, f"noise {law}", large, small, test)


@pytest.mark.parametrize("test", ["exact", "bootstrap", "permutation", "permutation strata=batch"])
def test_random_tests_make_compares_draws(study, test):
    test += " draws=99 seed=4"
    rows = by_site(study.scan(model=f"~ age + group drop=group test={test}", before="noise laplace"))
    assert_as_compare(rows, study.data, "noise laplace", "age + group", "age", test)


@pytest.mark.parametrize("options", ["weights=w", "contrasts=sum"])
def test_where_weights_contrasts_and_offsets(study, options, driver):
    law, offset = "where age > 25", "offset(age / 1000)"
    rows = by_site(study.scan(model=f"~ {offset} + group test=lr {options}", before=law))
    assert_as_compare(rows, study.data, law, f"{offset} + group", offset, "lr", options)


def test_columns_and_expressions_are_a_matrix_too(study):
    model = "~ age + group drop=group"
    listed = lapdsl.run(f"scan [{', '.join(study.names)}] {model}", study.data)[-1]
    assert [row["response"] for row in listed.rows] == study.names
    assert by_site(listed) == close(by_site(study.scan(model=model)), rel=1e-9)
    rows = by_site(lapdsl.run(f"scan [log(cg1), cg2 - cg3] {model} test=lr", study.data)[-1])
    assert_as_compare(rows, study.data, "noise auto", "age + group", "age", "lr")


def test_a_dot_leaves_out_the_responses_and_the_ids(study):
    data = {name: study.data[name] for name in ("age", "group", "cg0", "cg1")}
    dotted, spelled = (lapdsl.run(f"scan [cg0, cg1] ~ {terms} test=lr", data)[-1] for terms in (".", "age + group"))
    assert dotted.rows == spelled.rows
    assert study.scan(model="~ . test=lr").rows[0]["df"] == 5


def test_m_values(study):
    study.values[0, :3] = 0, 1, 0.0004
    study.values[1, 0] = 45
    result = study.scan(model="~ group test=lr transform=mvalue")
    rows = by_site(result)
    assert rows.pop("cg1")["status"] == "invalid"
    assert "2 such values moved" in said(result)
    with np.errstate(all="ignore"):
        study.values = np.log2(study.values / (1 - study.values))
    study.values[0, :2] = np.log2(0.0002), -np.log2(0.001)
    assert_as_compare(rows, study.data, "noise auto", "group", "1", "lr")


@pytest.mark.parametrize("test", ["lr", "wald", "score", "permutation draws=49 seed=1"])
def test_counts_out_of_trials(study, test):
    trials = study.rng.poisson(12, study.values.shape).astype(float)
    trials[0, :2] = 0
    study.values = np.where(np.isnan(study.values), np.nan, study.rng.binomial(trials.astype(int), 0.4))
    coverage = study.write([[row[0], *row[:0:-1]] for row in study.rows(trials)], "t.csv")  # samples reversed
    rows = by_site(
        study.scan(model=f"~ age + group drop=group test={test} trials='{coverage}'", before="noise binomial")
    )
    data = study.data | {f"n{name}": counts for name, counts in zip(study.names, trials, strict=True)}
    responses = {name: f"cbind({name}, n{name} - {name})" for name in study.names}
    assert_as_compare(rows, data, "noise binomial", "age + group", "age", test, responses=responses)
    listed = lapdsl.run(f"noise binomial; scan [{responses['cg0']}] ~ age + group drop=group test={test}", data)[-1]
    assert listed.rows[0]["p_value"] == pytest.approx(rows["cg0"]["p_value"])


@pytest.mark.parametrize("law", ["noise poisson", "noise poisson dispersion=estimate"])
def test_counts(study, law):
    study.values = np.where(np.isnan(study.values), np.nan, study.rng.negative_binomial(2, 0.2, study.values.shape))
    study.values[0, 0] = -1
    result = study.scan(model="~ offset(log(w)) + group test=lr", before=law)
    rows = by_site(result)
    assert rows.pop("cg0")["status"] == "invalid"
    assert ("wider than the law allows" in said(result)) == (law == "noise poisson")
    assert_as_compare(rows, study.data, law, "offset(log(w)) + group", "offset(log(w))", "lr")


@pytest.mark.parametrize("test", ["pooled draws=1000", "lr", "rank", "wald", "score", "permutation draws=19"])
def test_sites_that_cannot_be_tested_get_a_status(tmp_path, test):
    study = Study(tmp_path, sites=8)
    study.values[0] = np.nan
    study.values[1] = 0.3
    study.values[2, 3:] = np.nan
    study.values[3, ::2] = np.nan
    study.values[4] = [0.25, 0.75] * 12
    study.values[5] *= 100
    study.values[6, 0] = np.inf
    result = study.scan(model=f"~ age + group drop=group test={test}", before="noise laplace B=1")
    expected = ["empty", "constant", "sparse", "aliased", "perfect", "infeasible", "invalid", "ok"]
    rows = [by_site(result)[name] for name in study.names]
    assert [row["status"] for row in rows] == expected
    assert all(row[key] is None for row in rows[:-1] for key in ("estimate", "df", "statistic", "p_value", "fdr"))
    assert all(f"`{status}`" in said(result) for status in expected[:-1])
    assert (result.info["tested"], rows[-1]["fdr"]) == (1, rows[-1]["p_value"])


def test_the_share_that_fails_the_scale_check_is_compares(tmp_path):
    study = Study(tmp_path, sites=8)
    study.values[:2] = 0.5 + 4 * (study.values[:2] - 0.5)
    fits = lapdsl.run("noise p=33\n" + "\n".join(f"fit {name} ~ group" for name in study.names), study.data)[-8:]
    share = np.mean([any(note["code"] == "scale" for note in fit.notes) for fit in fits])
    result = study.scan(model="~ group test=lr", before="noise p=33")
    assert result.info["scale_failed"] == share >= 0.25
    assert f"At {8 * share:.0f} sites the residuals are wider" in said(result)
    assert study.scan().info["scale_failed"] is None
