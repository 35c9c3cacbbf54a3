from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats
from support import error_of, last

from lapdsl import watch
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.resampling import batches
from lapdsl.inference.tests import asymptotic
from lapdsl.noise import families
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.simplex.ranks import quantile_scores, wilcoxon_scores

RNG = np.random.default_rng(3)
TEN = {"g": ["a"] * 5 + ["b"] * 5, "pair": list("vwxyz") * 2, "y": [1, 3, 3, 4, 7, 3, 6, 8, 8, 12.0]}


def row(script, data):
    return last(script, data).rows[-1]


def loss(groups):
    return sum(np.abs(group - np.median(group)).sum() for group in groups)


@pytest.mark.parametrize("fit", ["fit y ~ g", "let w = 1; fit y ~ g weights=w"], ids=["labels", "columns"])
def test_permutation_p_approaches_full_enumeration_with_ties_as_hits(fit, driver):
    y = np.array(TEN["y"])
    losses = [loss([y[list(a)], np.delete(y, a)]) for a in combinations(range(10), 5)]
    want = np.mean(np.array(losses) <= losses[0])
    got = row(f"noise laplace; {fit}; compare y ~ 1 test=permutation draws=4999", TEN)
    assert got["p_value"] == pytest.approx(want, abs=3 * got["mc_error"])
    assert got["p_value"] * 5000 == pytest.approx(round(got["p_value"] * 5000))
    assert got["mc_error"] == pytest.approx(np.sqrt(want * (1 - want) / 4999), rel=0.1)


def test_strata_give_the_paired_test():
    differences = np.diff(np.reshape(TEN["y"], (2, 5)), axis=0)[0]
    losses = [loss([differences * signs]) for signs in product([1, -1], repeat=5)]
    got = row("fit y ~ pair + g; compare y ~ pair test=permutation strata=pair draws=2999", TEN)
    assert got["p_value"] == pytest.approx(np.mean(np.array(losses) <= losses[0]), abs=3 * got["mc_error"])
    assert "does not vary" in error_of("fit y ~ g; compare y ~ 1 test=permutation strata=g", TEN).message


@pytest.mark.parametrize("script", ["fit y ~ g; compare y ~ 1 test=permutation", "scan [y] ~ g test=pooled"])
def test_a_result_names_its_strata(script):
    result = last(f"{script} strata=pair draws=1000", TEN)
    assert result.info["strata"] == "pair" and "within pair" in repr(result)


def test_under_normal_noise_the_exact_test_is_the_f_test():
    script = "noise normal; fit stack.loss ~ .; compare . ~ . - Acid.Conc."
    got = row(f"{script} test=exact", "stackloss")
    assert got["p_value"] == pytest.approx(row(script, "stackloss")["p_value"], abs=3 * got["mc_error"])


def test_the_exact_test_matches_a_plain_simulation():
    draws = RNG.laplace(0, 2, (20000, 2, 5))
    spread = np.abs(draws - np.median(draws, axis=2, keepdims=True)).sum(axis=(1, 2))
    total = np.abs(draws - np.median(draws, axis=(1, 2), keepdims=True)).sum(axis=(1, 2))
    for law, drawn in (("p=0.5", total - spread), ("", 16 * (total / spread - 1))):
        got = row(f"noise laplace {law} trust=true; fit y ~ g; compare y ~ 1 test=exact", TEN)
        assert got["p_value"] == pytest.approx(np.mean(drawn >= got["statistic"]), abs=0.012)


def test_the_bootstrap_is_near_the_f_test_on_normal_data():
    data = {"x": RNG.normal(size=150), "z": RNG.normal(size=150), "y": RNG.normal(size=150)}
    script = "noise normal; fit y ~ x + z; compare y ~ x"
    assert row(f"{script} test=bootstrap", data)["p_value"] == pytest.approx(row(script, data)["p_value"], abs=0.025)


def test_draws_depend_on_the_seed_and_not_on_cores_or_driver(monkeypatch):
    script = "fit bill_depth_mm ~ species + sex + island; compare . ~ . - island test=permutation draws=999"
    answers = set()
    for cores, fast in ((1, "0"), (3, "1")):
        monkeypatch.setattr(batches, "cores", lambda cores=cores: cores)
        monkeypatch.setenv("LAPDSL_FAST", fast)
        answers.add(row(script, "penguins")["p_value"])
    assert len(answers) == 1 and 0.05 < min(answers) < 0.95
    assert row(f"seed 5; {script}", "penguins") == row(f"{script} seed=5", "penguins") != row(script, "penguins")


def test_the_laplace_score_test_is_the_median_test():
    data = {"g": np.arange(30) < 12, "y": RNG.normal(size=30)}
    table = stats.contingency.crosstab(data["g"], data["y"] > np.median(data["y"])).count
    want = stats.chi2_contingency(table, correction=False)
    got = row("noise laplace p=1; fit y ~ g; compare y ~ 1 test=score", data)
    assert (got["statistic"], got["p_value"]) == pytest.approx((want.statistic, want.pvalue))


def test_wald_equals_the_square_of_a_coefficients_statistic():
    script = "fit stack.loss ~ ."
    coefficient = row(script, "stackloss")
    got = row(f"{script}; drop1 test=wald", "stackloss")
    assert (got["statistic"], got["p_value"]) == pytest.approx((coefficient["statistic"] ** 2, coefficient["p_value"]))


@pytest.mark.parametrize("test", asymptotic.TESTS, ids=lambda test: test.name)
def test_each_test_holds_its_level_under_an_amended_law(test):
    law, rng = families()["gauss"].build(p=2.0, q=4.0), np.random.default_rng(0)
    x = np.column_stack([np.ones(80), rng.normal(size=(80, 3))])
    small, large = Design.of(x[:, :2]), Design.of(x)
    verdict = test.run(NestedFits.of(law, large, law.errors(rng, 2.0, (1000, 80))), small, large)
    assert 0.03 < np.mean(verdict.p_value < 0.05) < 0.08


@pytest.mark.parametrize("test", asymptotic.TESTS, ids=lambda test: test.name)
def test_a_stack_gives_what_its_members_give_alone(test):
    law, rng = families()["laplace"].build(), np.random.default_rng(1)
    x, y = np.column_stack([np.ones(30), rng.normal(size=(30, 3))]), rng.laplace(size=(5, 25))
    rows = np.sort(np.argsort(rng.random((5, 30)), axis=1)[:, :25], axis=1)

    def p_values(small, large, y):
        return test.run(NestedFits.of(law, large, y), small, large).p_value

    alone = [p_values(Design.of(x[r, :2]), Design.of(x[r]), y[[i]])[0] for i, r in enumerate(rows)]
    assert p_values(Design.of(x[:, :2]).with_rows(rows), Design.of(x).with_rows(rows), y) == pytest.approx(
        alone, rel=1e-8
    )


def test_rank_scores_under_an_intercept_are_midranks_by_either_route(driver):
    y = RNG.integers(0, 6, (4, 23)).astype(float)
    want = (stats.rankdata(y, axis=1) - 12) / 23
    for design in (Design.of(np.ones((23, 1))), Design.of(np.ones((23, 1)), row_scale=np.ones((1, 23)))):
        assert wilcoxon_scores(design, y) == pytest.approx(want, abs=1e-9)


def test_tied_rank_scores_ignore_row_order(driver):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        x = np.column_stack([np.ones(30), rng.integers(0, 2, (30, 2)), rng.integers(0, 4, 30)]).astype(float)
        y, order = rng.integers(0, 5, (1, 30)).astype(float), rng.permutation(30)
        for scores in (wilcoxon_scores, lambda design, y: quantile_scores(design, y, 0.3)):
            first = scores(Design.of(x), y)
            assert scores(Design.of(x[order]), y[:, order]) == pytest.approx(first[:, order], abs=1e-8), seed
            assert first @ x == pytest.approx(np.zeros((1, 4)), abs=1e-8)


def test_against_no_intercept_the_rank_test_is_the_signed_rank_test(driver):
    y = np.random.default_rng(4).normal(0.4, 1, 25)
    signed = stats.rankdata(np.abs(y)) * np.sign(y)
    want = 12 * ((signed - np.sign(y) / 2).sum() / 50) ** 2 / 25
    assert row("fit y ~ 1; compare y ~ 0 test=rank", {"y": y})["statistic"] == pytest.approx(want)


def test_against_no_intercept_the_permutation_test_draws_signs():
    y = np.array([0.9, -0.4, 1.7, 0.3, 2.2, -0.1, 1.1, 0.6])
    losses = [loss([y * signs]) for signs in product([1, -1], repeat=8)]
    got = row("fit y ~ 1; compare y ~ 0 test=permutation draws=4999", {"y": y})
    assert got["p_value"] == pytest.approx(np.mean(np.array(losses) <= losses[0] + 1e-12), abs=3 * got["mc_error"])


def test_the_bootstrap_draws_centred_errors_for_a_model_without_an_intercept():
    y = np.random.default_rng(5).laplace(1.5, 1, 30)
    assert row("fit y ~ 1; compare y ~ 0 test=bootstrap draws=999", {"y": y})["p_value"] < 0.01


@pytest.mark.parametrize("case", ["weights", "no intercept"])
def test_the_rank_test_holds_its_level_where_the_fit_cannot_follow_the_quantiles(case):
    """Plain regression rank scores reject 16 % and 8 % of these true nulls."""
    law, rng = families()["laplace"].build(), np.random.default_rng(0)
    group = (np.arange(40) % 4 == 0) * 1.0
    weights, first = (1 - 0.75 * group, np.ones(40)) if case == "weights" else (None, rng.normal(2, 1, 40))
    small, large = (
        law.prepare(first[:, None], Structure.of(weights)),
        law.prepare(np.column_stack([first, group]), Structure.of(weights)),
    )
    y = law.draw(rng, large, np.zeros((1, 40)), np.ones(1), 3000)
    assert 0.035 < np.mean(asymptotic.rank(NestedFits.of(law, large, y), small, large).p_value < 0.05) < 0.062


def test_a_long_path_of_rank_scores_goes_in_stages_that_report_progress(monkeypatch):
    kernels = pytest.importorskip("lapdsl.solvers.simplex.kernels")
    rng, heard = np.random.default_rng(2), []
    design, y = Design.of(np.column_stack([np.ones(300), rng.normal(size=(300, 2))])), rng.normal(size=(2, 300))
    y[1] = y[1].round(1)
    want = wilcoxon_scores(design, y)
    monkeypatch.setenv("LAPDSL_FAST", "1")
    monkeypatch.setattr(kernels, "STAGE", 7 * 900)
    with watch.listening(lambda label, done, total: heard.append(label)):
        assert wilcoxon_scores(design, y) == pytest.approx(want, abs=1e-9)
    assert heard.count("rank scores") > 20
