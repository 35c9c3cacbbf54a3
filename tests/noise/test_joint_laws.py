"""The t, beta and beta-binomial laws, against glmmTMB and against SciPy's distributions."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats
from support import codes, column, error_of, last, oracle

import lapdsl
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.noise.counts.beta import Beta
from lapdsl.noise.counts.betabinomial import BetaBinomial
from lapdsl.noise.counts.gamma import log_rising, trigamma
from lapdsl.noise.measurements.student import Student
from lapdsl.solvers.design.structure import Structure

_rng = np.random.default_rng(3)
_arm, _trials = np.arange(80) % 2, _rng.integers(10, 30, 80)
_share = _rng.beta(3 + _arm, 5)
DATA = {
    "arm": np.array(["a", "b"])[_arm],
    "subject": np.arange(80) % 20,
    "y": _arm + _rng.standard_t(3, 80),
    "share": _share,
    "edged": np.r_[0, 0, 1, 0.002, _share[4:]],
    "reads": _trials,
    "hits": _rng.binomial(_trials, _share),
    "half": _trials // 2,
}
COUNTS = "cbind(hits, reads - hits)"


@pytest.mark.parametrize("case", oracle("joint_laws"), ids=lambda case: f"{case['noise']}: {case['model']}")
def test_fits_and_tests_are_glmmtmbs(case):
    script = f"noise {case['noise']} trust=true; fit {case['model']}; summary; drop1; means g"
    summary, table, means = lapdsl.run(script, case["data"])[-3:]
    info = summary.info
    assert np.divide(column(summary, "estimate"), case["se"]) == approx(
        np.divide(case["estimate"], case["se"]), abs=1e-5
    )
    assert column(summary, "se") == approx(case["se"], rel=1e-4)
    assert column(summary, "p_value") == approx(case["p_value"], abs=1e-4)
    assert (info["loglik"], info["aic"]) == approx((case["loglik"], case["aic"]), abs=1e-6)
    assert (info.get("phi") or info["scale"], info.get("df", 0)) == approx((case["scale"], case.get("df", 0)), rel=1e-5)
    assert column(table, "statistic") == approx(case["lrt"], abs=1e-6)
    assert column(table, "p_value") == approx(case["lrt_p"], rel=1e-5)
    for key, values in case.get("means", {}).items():
        assert column(means, key) == approx(values, rel=1e-4)


def test_differences_of_log_gamma_keep_their_digits():
    x = np.geomspace(1e-30, 1e12, 85)
    for count in (0, 1, 7, 300):
        terms = x[:, None] + np.arange(count)
        exact = np.log(terms).sum(axis=1), (1 / terms).sum(axis=1), -(1 / terms**2).sum(axis=1)
        log, slope, bend = log_rising(x, np.array(float(count)))
        assert log == approx(exact[0], rel=1e-12, abs=1e-11)
        assert np.array([slope, bend]) == approx(np.array(exact[1:]), rel=1e-9, abs=0)


def test_trigamma():
    x = np.geomspace(1e-80, 1e12, 2000)
    assert trigamma(x) == approx(special.polygamma(1, x), rel=1e-11, abs=0)


def test_a_profile_estimates_phi_afresh():
    fit, intervals = lapdsl.run("noise beta; fit share ~ arm; confint", DATA)[-2:]

    def loss(parameters, effect):
        mean, phi = stats.logistic.cdf(parameters[0] + effect * _arm), np.exp(parameters[1])
        return -stats.beta.logpdf(_share, mean * phi, (1 - mean) * phi).sum()

    for end in ("lower", "upper"):
        held = optimize.minimize(loss, [0, 2], (intervals.rows[1][end],)).fun
        assert 2 * (held + fit.info["loglik"]) == approx(stats.chi2.isf(0.05, 1), abs=1e-6)


@pytest.mark.parametrize("law", [Student(), Student(2), Beta(), BetaBinomial()], ids=lambda law: law.describe())
@pytest.mark.parametrize("scale", [0.3, 5, 400])
def test_every_draw_is_fitted_and_a_larger_model_fits_no_worse(law, scale):
    rng, trials = np.random.default_rng(0), np.full(24, 12.0) if law.discrete else None
    x = np.column_stack([np.ones(24), rng.normal(size=24)])
    large = law.prepare(x, Structure.of(trials))
    y = law.draw(rng, large, x[None, :, 1] - 1, np.array([scale]), 40)
    fits = NestedFits.of(law, large, y)
    assert np.all(fits.solution(large).deviance <= fits.solution(large.with_columns(x[:, :1])).deviance + 1e-6)
    assert fits.solution(large).deviance[:3] == approx([Fit.of(law, large, own).deviance for own in y[:3]], abs=1e-6)


@pytest.mark.parametrize(("shift", "unit"), [(1e6, 1), (0, 1e-9), (0, 1e12)])
def test_a_t_fit_follows_the_units(shift, unit):
    plain, moved = (
        last("noise t; fit y ~ arm; summary", DATA | {"y": y}) for y in (DATA["y"], shift + unit * DATA["y"])
    )
    assert moved.rows[1]["p_value"] == approx(plain.rows[1]["p_value"], rel=1e-5)
    assert (moved.info["df"], moved.info["scale"] / unit) == approx((plain.info["df"], plain.info["scale"]))


def test_a_wild_row_hardly_moves_a_t_fit():
    wild = last("noise t df=3; fit y ~ arm", DATA | {"y": np.r_[1e9, DATA["y"][1:]]})
    assert wild.rows[1]["estimate"] == approx(last("noise t df=3; fit y ~ arm", DATA).rows[1]["estimate"], abs=0.05)


def test_light_tails_give_the_normal_fit_and_tame_counts_the_binomial():
    for law, limit, formula in (
        ("t", "normal", "subject ~ arm"),
        ("betabinomial", "binomial", "cbind(half, reads - half) ~ arm"),
    ):
        ours, theirs = (last(f"noise {name}; fit {formula}", DATA) for name in (law, limit))
        assert ours.info["loglik"] == approx(theirs.info["loglik"], abs=1e-3)
        assert column(ours, "estimate") == approx(column(theirs, "estimate"), abs=1e-3)
    assert "boundary" in codes(ours)


def test_zeros_and_ones_are_moved_and_every_result_says_so():
    moved = DATA | {"edged": np.r_[0.001, 0.001, 0.995, DATA["edged"][3:]]}
    script = "noise beta; fit edged ~ arm; summary; drop1 test=permutation draws=19; scan [edged] ~ arm test=lr"
    results, by_hand = lapdsl.run(script, DATA)[1:], lapdsl.run(script, moved)[1:]
    assert results[1].rows == by_hand[1].rows
    assert all("boundary" in codes(result) for result in results)
    assert not any("boundary" in codes(result) for result in by_hand)
    assert "3 of the 80 values" in results[0].notes[0]["message"]


def test_laws_are_compared_where_their_likelihoods_can_be():
    def aics(script):
        return {row["law"]: row["aic"] for row in last(f"{script} ~ arm; compare laws", DATA).rows}

    for response in ("share", COUNTS):
        law = "beta" if response == "share" else "betabinomial"
        own = aics(f"noise {law}; fit {response}")
        assert min(own, key=lambda name: own[name] or np.inf) == law
    assert own.keys() == aics(f"noise binomial; fit {COUNTS}").keys() == {"binomial", "betabinomial"}
    assert {"beta", "t"} <= aics("fit share").keys()
    assert "beta" not in aics("fit edged").keys() | aics("fit y").keys()
    assert aics("noise beta; fit edged")["beta"] is None


@pytest.mark.parametrize(("noise", "response"), [("t", "y"), ("beta", "share")])
def test_prediction_intervals_hold_their_share_of_rows(noise, response):
    rng, arm = np.random.default_rng(0), np.arange(4000) % 2
    data = {"arm": arm, "y": rng.standard_t(2, 4000), "share": rng.beta(1 + arm, 7 - arm)}
    table = last(f"noise {noise}; fit {response} ~ arm; predict interval=prediction level=0.9", data)
    assert np.mean(data[response] < column(table, "lower")) == approx(0.05, abs=0.01)
    assert np.mean(data[response] > column(table, "upper")) == approx(0.05, abs=0.01)


@pytest.mark.parametrize(
    ("noise", "response", "code"),
    [
        ("t df=3 scale={}", "y", "scale"),
        ("beta phi=9/{}", "share", "overdispersion"),
        ("betabinomial phi=9/{}", COUNTS, "overdispersion"),
    ],
)
def test_a_given_scale_is_checked(noise, response, code):
    for width in (1, 0.25):
        given = noise.replace("9/{}", str(9 / width)).format(width)
        assert (code in codes(last(f"noise {given}; fit {response} ~ arm; drop1", DATA))) == (width < 1)


def test_unequal_precision_is_noted_but_not_the_spread_that_the_mean_implies():
    rng = np.random.default_rng(0)
    for shapes, noted in (((10 - 8 * _arm,) * 2, True), ((30 - 29 * _arm, 30 + 29 * _arm), False)):
        data = DATA | {"share": rng.beta(*shapes)}
        assert ("spread" in codes(last("noise beta; fit share ~ arm; drop1", data))) == noted


@pytest.mark.parametrize(("noise", "response"), [("t", "y"), ("beta", "share"), ("betabinomial", COUNTS)])
def test_few_rows_for_each_coefficient_get_a_corrected_reference(noise, response):
    few = f"fit {response} ~ factor(subject); drop1"
    corrected, trusted = (last(f"noise {noise} {trust}; {few}", DATA) for trust in ("", "trust=true"))
    assert "Bartlett" in corrected.info["correction"] and "small-sample" in codes(trusted) - codes(corrected)
    assert corrected.rows[0]["p_value"] > corrected.rows[0]["law_p_value"] == approx(trusted.rows[0]["p_value"])


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("noise t df=0.5", "from 1"),
        ("noise beta phi=0", "leave it out"),
        ("noise beta; fit y ~ arm", "from 0 to 1"),
        ("noise beta; fit y > 0 ~ arm", "noise binomial"),
        (f"noise beta; fit {COUNTS} ~ arm", "noise betabinomial"),
        ("noise beta; fit I(subject * 0 + 0.3) ~ arm", "perfectly"),
        ("noise betabinomial; fit share ~ arm", "noise beta`"),
        ("noise betabinomial; fit cbind(y > 0, y <= 0) ~ arm", "noise binomial"),
        ("noise t df=1; fit I((subject > 16) * y) ~ 1", "shrinks to 0"),
        ("noise t; fit y ~ arm + (1 | subject)", "noise laplace"),
        ("noise t scale=1; simulate n=5 means=[0, 1]", "noise t df=2 scale=1"),
    ],
)
def test_what_cannot_be_done_is_refused(script, words):
    assert words in error_of(script, DATA).message


def test_a_small_sample_keeps_its_df_beside_a_response_that_refutes_the_scale():
    law = Student(scale=1.0)
    design = law.prepare(np.column_stack([np.ones(10), np.arange(10) % 2]))
    y, row = np.random.default_rng(0).normal(size=(2, 10)) * [[0.5], [9]], design.coefficient_rows()[1][None, None]
    together = Fit.of(law, design, y).calibration
    assert together.refuted.tolist() == [False, True]
    assert together.df(row)[0, 0] == Fit.of(law, design, y[0]).calibration.df(row) == 8
