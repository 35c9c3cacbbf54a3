"""Groups under the Laplace-type laws and Huber's: the mixed model, and the robust test."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from support import codes, column, error_of, last

import lapdsl
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import TESTS, run_test
from lapdsl.noise import families
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.structure import Structure

RNG = np.random.default_rng(11)
SUBJECT = np.repeat(np.arange(12), [1, 2, 3, 4, 5, 3, 4, 4, 2, 6, 3, 3])
N, ARM = len(SUBJECT), SUBJECT % 2
X, ERRORS = RNG.normal(size=N), RNG.laplace(size=N)
Y = ARM + 0.6 * X + 1.5 * RNG.normal(size=12)[SUBJECT] + ERRORS
MATRIX = np.column_stack([np.ones(N), X, ARM])
SAME = SUBJECT[:, None] == SUBJECT
DATA = {"y": Y, "x": X, "arm": np.array(["a", "b"])[ARM], "subject": SUBJECT, "litter": SUBJECT // 2}
DATA["day"] = np.arange(N) % 6
RICHER = ["(x | subject)", "(1 | litter / subject)", "(1 | subject) + (1 | day)", "(1 | subject) spread=arm"]


class ByGrid:
    """The mixed model by the trapezium rule and general optimisers. Huber's rho if there is a corner."""

    points = np.linspace(-6, 6, 1201)

    def __init__(self, corner=0.0):
        self.corner = corner
        u = np.linspace(-60, 60, 120_001)
        self.variance = np.average(u * u, weights=np.exp(-self.rho(u)))

    def rho(self, u):
        k, u = self.corner, np.abs(u)
        if k:
            return np.where(u < k, u * u / 2, k * (u - k / 2))
        return np.where(u < 0.02, u * u / 0.04 + 0.01, u)  # a kink narrower than the grid would make the sum rough

    def heights(self, beta, p, tau):
        """The errors (n, points) in units of the scale, and each group's integrand (groups, points)."""
        u = p * ((Y - MATRIX[:, : len(beta)] @ beta)[:, None] - tau * self.points)
        return u, np.exp(-np.eye(12)[SUBJECT].T @ self.rho(u)) * stats.norm.pdf(self.points)

    def log_k(self, beta, p, tau):
        return np.log(self.heights(beta, p, tau)[1].sum(axis=1) * (self.points[1] - self.points[0])).sum()

    def fit(self, m):
        """The first m columns' coefficients, p and τ, by the restricted likelihood."""
        x = MATRIX[:, :m]

        def loss(at):
            p, tau = np.exp(at[m:])
            information = x.T @ np.linalg.solve(np.eye(N) + (p * tau) ** 2 / self.variance * SAME, x)
            return np.linalg.slogdet(information)[1] / 2 - (N - m) * np.log(p) - self.log_k(at[:m], p, tau)

        best = optimize.minimize(loss, np.zeros(m + 2), options={"gtol": 1e-3}).x
        return best[:m], *np.exp(best[m:])


@pytest.mark.parametrize(("law", "corner"), [("laplace", 0.0), ("huber", 1.345)])
def test_the_fit_and_d_gen_equal_a_general_optimisers(law, corner):
    grid = ByGrid(corner)
    beta, p, tau = grid.fit(3)
    *_, fit, groups, table = lapdsl.run(
        f"noise {law} trust=true; fit y ~ x + arm + (1 | subject); groups; compare ~ x", DATA
    )
    assert column(fit, "estimate") == approx(beta, abs=5e-3)  # the grid's error; their standard errors reach 1
    assert column(groups, "sd") == approx([tau, grid.variance**0.5 / p], rel=2e-3)
    smaller = optimize.minimize(lambda b: -grid.log_k(b, p, tau), beta[:2], method="Nelder-Mead").fun
    assert table.rows[-1]["statistic"] == approx(2 * (smaller + grid.log_k(beta, p, tau)), rel=5e-3)


def test_the_robust_test_is_the_normal_one_of_rows_pulled_in():
    grid = ByGrid(1.345 + 4 / (N - 12))
    beta, p, tau = grid.fit(2)
    u, heights = grid.heights(beta, p, tau)
    psi = (np.clip(u, -grid.corner, grid.corner) * heights[SUBJECT]).sum(axis=1) / heights.sum(axis=1)[SUBJECT]
    pulled = grid.variance * psi + (p * tau) ** 2 * SAME @ psi
    model = "fit y ~ x + arm + (1 | subject); compare ~ x"
    expected = last(f"noise normal; {model}", DATA | {"y": pulled}).rows[-1]["p_value"]
    assert last(f"{model} test=robust", DATA).rows[-1]["p_value"] == approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("site", "tau", "d_gen", "p"), [("CpG13", 0.2907, 4.624, 0.0378), ("CpG9", 0.2806, 2.558, 0.1178)]
)
def test_h19_with_differences_between_people(site, tau, d_gen, p):
    script = f"data h19; noise laplace p=75.53; fit {site} ~ parity + (1 | row); groups; compare ~ 1"
    *_, groups, table = lapdsl.run(script)
    row = table.rows[-1]
    assert (round(groups.rows[0]["sd"], 4), round(row["statistic"], 3), round(row["p_value"], 4)) == (tau, d_gen, p)
    assert row["df_denominator"] == approx(39)


def test_an_effect_for_each_row_needs_the_scale():
    assert "p=" in str(error_of("data h19; fit CpG13 ~ parity + (1 | row)"))


@pytest.mark.parametrize("law", ["laplace", "huber", "gauss q=0.1 B=inf"])
def test_groups_that_do_not_differ_have_no_variance_and_a_note(law):
    even = DATA | {"y": ERRORS - SAME @ ERRORS / SAME.sum(axis=1)}
    *_, fit, groups, table = lapdsl.run(f"noise {law} trust=true; fit y ~ x + (1 | subject); groups; compare ~ 1", even)
    assert groups.rows[0]["sd"] == 0
    assert "singular" in codes(fit) & codes(table)
    if law == "laplace":
        alone = last("noise laplace trust=true; fit y ~ x; compare ~ 1", even)
        assert table.rows[-1]["statistic"] == approx(alone.rows[-1]["statistic"])


@pytest.mark.parametrize("law", ["laplace", "huber"])
@pytest.mark.parametrize("groups", ["(1 | subject)", *RICHER])
def test_units_and_row_order_do_not_matter(law, groups):
    script, order = f"noise {law}; fit y ~ x + arm + {groups}; summary; drop1", np.random.default_rng(1).permutation(N)
    moved = {name: values[order] for name, values in (DATA | {"y": 1e6 - 1e-2 * Y}).items()}
    for ours, theirs in zip(lapdsl.run(script, DATA)[-2:], lapdsl.run(script, moved)[-2:], strict=True):
        assert column(theirs, "p_value")[-2:] == approx(column(ours, "p_value")[-2:], rel=1e-3)


@pytest.mark.parametrize("test", ["lr", "wald", "robust"])
def test_a_batch_gives_what_its_members_give(test):
    law, rng = families()["laplace"].build(), np.random.default_rng(2)
    structure = Structure(groups=(Grouping.of("subject", SUBJECT),))
    small, large = (law.prepare(x, structure) for x in (MATRIX[:, :2], MATRIX))
    y = rng.laplace(size=(6, N)) + np.arange(6)[:, None] / 3 * rng.normal(size=(6, 12))[:, SUBJECT]

    def p_values(batch):
        return run_test(TESTS[test], NestedFits.of(law, large, batch), small, large).p_value

    assert p_values(y) == approx([p_values(one)[0] for one in y], rel=1e-5)


@pytest.mark.parametrize("groups", ["(1 | subject)", "(x | subject)", "1 spread=arm", "1"])
def test_the_robust_test_has_a_side(groups):
    def p_value(sign, side):
        script = f"fit y ~ x + arm + {groups}; compare . ~ . - x test=robust alternative={side}"
        return last(script, DATA | {"y": sign * (Y + X)}).rows[-1]["p_value"]

    half = p_value(1, "two.sided") / 2
    assert [p_value(1, "greater"), p_value(-1, "less"), p_value(1, "less")] == approx([half, half, 1 - half], rel=1e-4)


@pytest.mark.parametrize("groups", RICHER)
def test_richer_groups_have_walds_test_and_say_that_they_have_no_likelihood(groups):
    model = f"fit y ~ x + arm + {groups}"
    *_, fit, explained, table = lapdsl.run(f"{model}; explain; drop1", DATA)
    assert table.info["test"] == "wald" and "Kenward and Roger" in repr(table)
    assert column(table, "p_value") == approx(column(last(f"{model}; summary", DATA), "p_value")[1:])
    assert last(f"noise laplace trust=true; {model}; drop1", DATA).info["test"] == "robust"
    assert "by Huber's estimates" in repr(fit) and "by Huber's estimates" in repr(table)
    assert "Huber's estimate" in " ".join(repr(explained).split())
    assert "has a likelihood" in str(error_of(f"{model}; drop1 test=lr", DATA))


def test_richer_groups_resist_a_far_row():
    far = DATA | {"y": Y + 40 * (np.arange(N) == np.argmax(X))}

    def shift(law):
        script = f"noise {law}; fit y ~ x + arm + (1 | litter / subject)"
        return abs(last(script, far).rows[1]["estimate"] - last(script, DATA).rows[1]["estimate"])

    assert shift("laplace") < shift("normal") / 5


@pytest.mark.parametrize("law", ["laplace", "huber"])
@pytest.mark.parametrize("groups", ["(1 | subject)", "(1 | litter) + (1 | subject)"])
def test_the_groups_themselves_are_tested_under_the_normal_law(law, groups):
    script = f"fit y ~ x + {groups}; compare . ~ . - (1 | subject)"
    ours, normal = (last(f"noise {name}; {script}", DATA) for name in (law, "normal"))
    assert ours.rows[-1]["p_value"] == approx(normal.rows[-1]["p_value"])
    assert "normal for this test" in repr(ours)


def test_a_given_law_tests_whether_rows_differ_beyond_it():
    script = "data h19; noise laplace p=75.53; fit CpG13 ~ parity + (1 | row); compare . ~ . - (1 | row)"
    assert last(script).rows[-1]["p_value"] < 1e-100


def test_a_grouping_is_known_by_its_rows_and_not_its_name():
    def p_value(groups):
        return last(f"noise normal; fit y ~ x + {groups}; compare y ~ x + (1 | subject)", DATA).rows[-1]["p_value"]

    assert p_value("(1 | litter / subject)") == approx(p_value("(1 | litter) + (1 | subject)"), abs=1e-4)


@pytest.mark.parametrize("groups", ["(1 | subject)", RICHER[0], RICHER[3], "1 spread=arm"])
def test_every_statement_takes_these_models(groups):
    session = lapdsl.Session(DATA)
    session.run(f"fit y ~ x + arm + {groups}")
    statements = ["compare ~ x", "anova type=3", "drop1 test=wald", "summary", "summary se=boot draws=3", "confint"]
    statements += ["means arm", "predict", 'estimate coef("x")', "check", "plot", "plot residuals", "groups"]
    for statement in (*statements, "power n=6 draws=3", "simulate"):
        result, explained = session.run(f"{statement}; explain")
        assert result.rows or statement.startswith(("plot", "simulate")), statement
        assert "nan" not in f"{result!r} {explained!r}".split(), statement
