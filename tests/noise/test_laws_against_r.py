"""The binomial, Poisson, Huber and quantile laws against glm, MASS::rlm and quantreg::rq."""

import pytest
from pytest import approx
from support import column, last, oracle

import lapdsl

R = oracle("laws")


def cases(kind, keep=lambda case: True):
    kept = [case for case in R[kind] if keep(case)]
    return pytest.mark.parametrize("case", kept, ids=[f"{case['data']}, {case['noise']}" for case in kept])


def run(case, *statements):
    data = R["data"].get(case["data"])
    lines = [
        "" if data else f"data {case['data']}",
        "where !is.na(sex)" if case["data"] == "penguins" else "",
        f"noise {case['noise']} trust=true",
        f"fit {case['formula']}" + (f" weights={case['weights']}" if case["weights"] else ""),
    ]
    return lapdsl.run("\n".join([*lines, *statements]), data)[-len(statements) :]


def near(expected, rel=1e-9):
    return approx(expected, rel=rel, abs=1e-300)


@cases("glm")
def test_glm(case):
    summary, anova, rao, drop1 = run(case, "summary", "anova", "anova test=score", "drop1")
    assert column(summary, "estimate") == near(case["estimate"], 1e-7)
    assert column(summary, "se") == near(case["se"], 1e-7)
    assert column(summary, "p_value") == near(case["p_value"], 1e-6)
    assert summary.info["deviance"] == near(case["deviance"])
    assert summary.info["dispersion"] == near(case["dispersion"], 1e-7)
    assert column(anova, "change") == near(case["anova_change"])
    assert column(anova, "p_value") == near(case["anova_p"], 1e-6)
    assert column(drop1, "statistic") == near(case["drop1_statistic"], 1e-7)
    quasi = "estimate" in case["noise"]
    scaled = [row["statistic"] * (row["df"] * case["dispersion"] if quasi else 1) for row in rao.rows]
    assert scaled == near(case["rao"], 1e-6)
    assert anova.info["reference"] == ("F" if quasi else "chisq")
    assert summary.info["aic"] == (None if quasi else near(case["aic"]))
    assert quasi or column(drop1, "aic") == near(case["drop1_aic"])


@cases("glm")
def test_predict_glm(case):
    (result,) = run(case, "predict")
    assert [result.rows[2]["estimate"], result.rows[2]["se"]] == near(case["third_row"], 1e-6)


@cases("glm", lambda case: case["by"])
def test_emmeans(case):
    (result,) = run(case, f"means {case['by']}")
    assert column(result, "estimate") == near(case["means"], 1e-7)
    assert column(result, "se") == near(case["means_se"], 1e-6)


@cases("rlm")
def test_rlm(case):
    (summary,) = run(case, "summary")
    assert column(summary, "estimate") == near(case["estimate"])
    assert column(summary, "se") == near(case["se"])
    assert summary.info["scale"] == near(case["scale"])
    assert summary.info["aic"] is None


@cases("rq")
def test_rq(case):
    statements = "summary", "summary se=nid", "summary se=sandwich", f"compare {case['null']}"
    summary, nid, sandwich, compare = run(case, *statements)
    assert column(summary, "estimate") == near(case["estimate"])
    assert summary.info["deviance"] == near(case["deviance"])
    assert column(summary, "se") == near(case["se"])
    assert column(summary, "p_value") == approx(case["p_value"], rel=1e-7, abs=1e-15)  # R takes 1 - cdf
    assert column(nid, "se") == near(case["nid"], 1e-6)  # R takes 1.5e-8 off each gap between the two fits
    assert compare.info["test"] == "score"
    assert compare.rows[1]["statistic"] == near(case["score"])
    assert compare.rows[1]["p_value"] == approx(case["score_p"], rel=1e-7, abs=1e-15)
    assert column(sandwich, "se") == near(case["powell"])
    if not case["weights"]:
        assert summary.info["loglik"] == near(case["loglik"])
        assert summary.info["aic"] == near(case["aic"] + 2)  # R does not count the scale


def test_sparsity_is_rs_even_where_its_line_is_one_of_many():
    for case in R["sparsities"]:
        result = last(f"noise quantile tau={case['tau']}; fit y ~ 1", {"y": case["y"]})
        assert result.info["sparsity"] == near(case["sparsity"])
