"""`penalty=`: the numbers against glmnet and HiGHS, and what a penalised model refuses."""

import numpy as np
import pytest
from classroom import exercise_of, marks_of
from pytest import approx
from scipy import optimize
from support import codes, column, error_of, last, oracle

import lapdsl
from lapdsl.models.penalised.model import Penalised
from lapdsl.result import subject_of

R = oracle("penalised")
TALL = R["tall"]["data"]
FITS = [
    pytest.param(study["data"], fit, id=f"{shape}-{fit['law']}-{fit['penalty']}-{fit['more']}")
    for shape, study in R.items()
    for fit in study["fits"]
]
LASSO = "noise normal; m <- fit normal ~ x1 + x2 + x3 + x4 penalty=lasso lambda=1"


def model_of(script, data):
    return subject_of(last(script, data), Penalised)


def table_of(x, y, **others):
    return {"y": y, **others, **{f"x{j}": values for j, values in enumerate(x.T)}}


def awkward(seed):
    """Columns, a response and weights: tall or wide, with ties, a copy of a column, and a constant one."""
    rng = np.random.default_rng(seed)
    n, p = ((40, 6), (25, 60))[seed % 2]
    x = rng.normal(size=(n, p)) if seed % 4 < 2 else rng.integers(3, size=(n, p)).astype(float)
    x[:, 3], x[:, 4] = 2 * x[:, 0], 7.0
    y = 2 * x[:, 0] - x[:, 1] + rng.laplace(size=n)
    return x, y if seed % 4 < 2 else np.round(y), rng.integers(1, 4, n).astype(float)


def sds_of(x, w):
    return np.sqrt(np.cov(x.T, aweights=w, ddof=0).diagonal()).round(12)


@pytest.mark.parametrize(("data", "fit"), FITS)
def test_glmnet(data, fit):
    terms = " + ".join(name for name in data if name.startswith("x"))
    more = "+ offset(o) weights=w" if fit["more"] else ""
    script = f"noise {fit['law']}; fit {fit['law']} ~ {terms} {more} penalty={fit['penalty']} lambda={fit['lambda'][4]}"
    *_, table, predicted = lapdsl.run(f"{script}; predict", data)
    assert column(table, "estimate") == approx(fit["beta"], rel=1e-5, abs=1e-6)
    assert [value == 0 for value in column(table, "estimate")] == [value == 0 for value in fit["beta"]]
    assert column(predicted, "estimate")[:3] == approx(fit["predicted"], rel=1e-5)
    problem, lambdas = subject_of(table, Penalised).problem, np.array(fit["lambda"])
    ends = 2 if fit["penalty"] == "lasso" else 1  # our ridge goes further
    assert problem.grid()[[0, -1]][:ends] == approx(fit["grid"][:ends], rel=1e-5)
    found = problem.validate(lambdas, np.array(data["fold"]) - 1)
    assert found.error == approx(fit["error"], rel=2e-3) and found.se == approx(fit["se"], rel=5e-3)
    assert lambdas[[found.best, found.simplest]] == approx([fit["best"], fit["simplest"]])


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("strength", [0.2, 0.01])
def test_the_laplace_lasso_is_highs(seed, strength):
    x, y, w = awkward(seed)
    beta = model_of(f"noise laplace; fit y ~ . - w weights=w penalty=lasso lambda={strength}", table_of(x, y, w=w)).beta
    full, charges = np.column_stack([np.ones(len(y)), x]), np.append(0, strength * sds_of(x, w))
    costs = np.concatenate([charges, w / w.sum()] * 2)
    parts = np.hstack([full, np.eye(len(y))])
    best = optimize.linprog(costs, A_eq=np.hstack([parts, -parts]), b_eq=y, method="highs")
    assert np.average(np.abs(y - full @ beta), weights=w) + charges @ np.abs(beta) == approx(best.fun, rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("strength", [3, 0.01])
def test_the_laplace_ridge_meets_its_dual(seed, strength):
    x, y, w = awkward(seed)
    beta = model_of(f"noise laplace; fit y ~ . - w weights=w penalty=ridge lambda={strength}", table_of(x, y, w=w)).beta
    sds, w = sds_of(x, w), w / w.sum()
    z = (x - w @ x)[:, sds > 0] / sds[sds > 0]
    dual = optimize.minimize(
        lambda a: (np.sum((a @ z) ** 2) / (2 * strength) - a @ y, z @ (a @ z) / strength - y),
        np.zeros(len(y)),
        jac=True,
        bounds=np.column_stack([-w, w]),
        constraints={"type": "eq", "fun": np.sum},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    primal = w @ np.abs(y - beta[0] - x @ beta[1:]) + strength * np.sum((sds * beta[1:]) ** 2) / 2
    assert primal == approx(-dual.fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("law", ["normal", "binomial", "poisson"])
def test_no_slope_is_steeper_than_lambda(seed, law):
    x, y, w = awkward(seed)
    y = {"normal": y, "binomial": 1.0 * (y > 0), "poisson": np.round(np.exp(y / 2))}[law]
    script = f"noise {law}; fit y ~ . - w weights=w penalty=lasso lambda=0.001; predict"
    *_, table, predicted = lapdsl.run(script, table_of(x, y, w=w))
    beta, limits = np.array(column(table, "estimate")[1:]), 0.001 * sds_of(x, w)
    slopes = w / w.sum() * (y - column(predicted, "estimate")) @ x
    assert (np.abs(slopes) <= limits + 1e-7).all()
    assert slopes[beta != 0] == approx((limits * np.sign(beta))[beta != 0], abs=1e-7)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("penalty", "unit"), [("lasso", 1e-4), ("lasso", 1e4), ("ridge", 1e4)])
def test_the_default_law_s_fit_has_no_way_down(seed, penalty, unit):
    x, y, w = awkward(seed)
    y, strength = unit * (y + 30 * (np.arange(len(y)) == 5)), 0.03 * unit
    model = model_of(f"fit y ~ . - w weights=w penalty={penalty} lambda={strength}", table_of(x, y, w=w))
    beta, sds, c = model.beta[1:], sds_of(x, w), model.problem.width

    def scores(residuals):
        return residuals / np.sqrt(1 + w * (residuals / c) ** 2)

    own = w / w.sum() * scores(y - model.beta[0] - x @ beta)
    slopes, close = own @ x, 1e-7 * unit
    assert own.sum() == approx(0, abs=close)
    if penalty == "lasso":
        assert (np.abs(slopes) <= strength * sds + close).all()
        assert slopes[beta != 0] == approx((strength * sds * np.sign(beta))[beta != 0], abs=close)
    else:
        level = optimize.brentq(lambda centre: w @ scores(y - centre), y.min(), y.max())
        sd = np.sqrt(np.average(scores(y - level) ** 2, weights=w))
        assert slopes == approx(strength / sd * sds**2 * beta, abs=close)


def test_the_default_law_with_no_penalty_to_speak_of_is_the_ordinary_fit():
    fit = "data stackloss; fit stack.loss ~ ."
    assert column(last(f"{fit} penalty=lasso lambda=1e-9"), "estimate") == approx(column(last(fit), "estimate"), 1e-5)


def test_wild_values_do_not_spoil_the_default_lasso_of_many_columns():
    rng = np.random.default_rng(0)
    x, truth = rng.normal(size=(100, 150)), np.append([3, -3, 3], np.zeros(147))
    data = table_of(x, x @ truth + rng.normal(size=100) + 40 * (np.arange(100) < 5))
    auto, normal = (model_of(f"noise {law}; fit y ~ . penalty=lasso", data).beta[1:] for law in ("auto", "normal"))
    assert np.linalg.norm(auto - truth) < 1 < 2 < np.linalg.norm(normal - truth)


def test_folds_keep_a_subject_whole():
    """Each subject's rows are near copies, and its response is noise: only a leak can predict that."""
    rng, subject = np.random.default_rng(1), np.repeat(np.arange(20), 4)
    x = rng.normal(size=(20, 40))[subject] + 0.05 * rng.normal(size=(80, 40))
    y = rng.normal(size=20)[subject]
    data = table_of(x, y, who=[f"s{code}" for code in subject])
    leaky = last("noise normal; fit y ~ . penalty=ridge", data)
    assert leaky.info["cv_error"] < 0.1 * y.var() and "(1 | who)" in str(leaky)
    whole = last("noise normal; fit y ~ . + (1 | who) penalty=ridge", data)
    assert whole.info["cv_error"] > 0.7 * y.var() and "grouped" not in codes(whole)
    assert len(whole.rows) == 41 and "no group effect" in str(whole)


@pytest.mark.parametrize("law", ["auto", "normal", "laplace"])
@pytest.mark.parametrize("penalty", ["lasso", "ridge"])
def test_cross_validation_reports_the_fit_at_its_lambda(law, penalty):
    script = f"noise {law}; fit normal ~ x1 + x2 + x3 + x4 penalty={penalty}"
    *_, chosen, words, plot = lapdsl.run(f"{script} seed=1; explain; plot path", TALL)
    assert column(last(f"{script} lambda={chosen.info['lambda']!r}", TALL), "estimate") == column(chosen, "estimate")
    assert chosen.info["error"] < chosen.info["cv_error"] and "10 folds" in words.info["text"]
    assert len(plot.rows) == 2 and set(plot.info["largest"][:2]) == {"x1", "x2"}


def test_more_columns_than_an_ordinary_fit_takes():
    x = np.random.default_rng(2).normal(size=(40, 2_100))
    data = table_of(x, 3 * x[:, 2_050])
    found = last("noise normal; fit y ~ . penalty=lasso lambda=0.1", data)
    assert [row["term"] for row in found.rows[1:] if row["estimate"]] == ["x2050"]
    assert "2,099 coefficients that are not shown are 0" in str(found)
    assert "penalty=lasso" in error_of("fit y ~ .", data).message


@pytest.mark.parametrize(
    "statement",
    [
        *("confint", "anova", "drop1", "step", "check", "means", "simulate", "power", "compare laws", "compare ~ x1"),
        *("compare normal ~ 1, normal ~ x1", "fit normal ~ 1; compare m", 'estimate coef("x1")', "summary se=boot"),
        "predict interval=prediction",
    ],
)
def test_tests_and_intervals_are_refused(statement):
    assert "pulls the estimates towards 0" in error_of(f"{LASSO}; {statement}", TALL).message


def test_the_rest_of_the_session_sees_the_penalised_coefficients():
    beta = model_of(LASSO, TALL).beta
    assert last(f'{LASSO}; models; expect coef("x1") == {beta[1]}', TALL).rows[0]["actual"] == beta[1]
    assert last(f"{LASSO}; predict x1=1 x2=2 x3=3 x4=4", TALL).rows[0]["estimate"] == approx(beta @ [1, 1, 2, 3, 4])
    assert "`sd` is not known" in error_of(f"{LASSO}; simulate n=5 means=[1, 2]", TALL).message
    assert last(f"{LASSO}; models", TALL).rows[0]["penalty"] == "lasso, lambda = 1"
    assert "plot path" in error_of(f"{LASSO}; plot forest", TALL).message


def test_refitting_what_the_lasso_kept_is_a_search():
    assert "selected" in codes(last(f"{LASSO}; fit normal ~ x1 + x2; summary", TALL))
    assert "selected" not in codes(last(f"{LASSO}; fit . ~ .; summary", TALL))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("noise huber; fit normal ~ x1 penalty=ridge", "a scale or a shape of its own"),
        ("noise p=5 q=0.03; fit normal ~ x1 penalty=ridge", "a scale or a shape of its own"),
        ("fit normal ~ x1 lambda=1", "add `penalty=lasso`"),
        ("fit normal ~ 0 + x1 penalty=lasso", "needs one"),
        ("fit normal ~ 1 penalty=lasso", "nothing to shrink"),
        ("noise poisson; fit I(0 * w) ~ x1 penalty=lasso", "does not vary"),
        ("fit normal ~ x1 + (x1 | fold) penalty=lasso", "no slopes"),
        ("fit normal ~ x1 + (1 | fold) + (1 | w) penalty=lasso", "crossed"),
        ("fit normal ~ x1 + (1 | binomial) penalty=lasso", "at least 3"),
        ("fit normal ~ x1 penalty=lasso spread=w", "`spread`"),
        ("fit normal ~ x1 penalty=lasso missing=impute", "leave one out"),
        ("fit normal ~ x1; plot path", "penalised model"),
    ],
)
def test_what_cannot_be_penalised(script, words):
    assert words in error_of(script, TALL).message


@pytest.mark.parametrize(
    ("answer", "right"),
    [
        ("~ . penalty=lasso lambda=1", True),
        ("~ . penalty=lasso lambda=2", False),
        ("~ Air.Flow penalty=lasso lambda=1", False),
        ("~ .; drop1", False),
    ],
)
def test_marking_tells_penalties_apart(answer, right):
    exercise = exercise_of("data stackloss", "noise normal; fit stack.loss ~ . penalty=lasso lambda=1")
    marks = marks_of(exercise, f"noise normal; fit stack.loss {answer}")
    assert all(mark.fault is None for mark in marks) == right


@pytest.mark.parametrize(("n", "repeats"), [(40, 1), (2000, 5)])
def test_the_dot_leaves_an_id_out(n, repeats):
    x, noise = np.random.default_rng(0).normal(size=(2, n))
    data, fit = {"y": x + noise, "x": x}, "noise normal; fit y ~ . penalty=lasso"
    found = last(fit, data | {"name": [f"s{i // repeats}" for i in range(n)]})
    assert found.rows == last(fit, data).rows and "leaves out `name`" in str(found.notes)


def test_a_named_id_with_thousands_of_levels_is_refused():
    data = {"y": np.arange(2500.0), "id": [f"s{i}" for i in range(2500)]}
    assert "is it an ID" in error_of("noise normal; fit y ~ id penalty=lasso", data).message
