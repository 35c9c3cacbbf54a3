"""Tests of counts against R, and against a list of every table."""

import math
from itertools import product

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import oracle

from lapdsl.inference import contingency
from lapdsl.inference.contingency import exact

R = oracle("contingency")


def run(counts, test=None, **options):
    return contingency.tested(np.array(counts, dtype=int), lambda: np.random.default_rng(1), test, **options)


@pytest.mark.parametrize("case", R["small"])
def test_two_by_two_tables_give_rs_numbers(case):
    assert run(case["counts"], "yates").p_value == approx(case["yates"], rel=1e-9)
    for side, theirs in case["fisher"].items():
        ours = run(case["counts"], "exact", side=side, level=0.9)
        assert ours.p_value == approx(theirs["p"], rel=1e-8, abs=0)
        assert list(ours.interval) == approx(
            [float(end) for end in theirs["interval"]], rel=5e-3
        )  # R's roots are rough


def test_the_ends_of_an_odds_ratios_interval_leave_the_stated_tails():
    estimate, lower, upper = run([[12, 5], [3, 9]], "exact").interval
    law = lambda odds: stats.nchypergeom_fisher(29, 17, 15, odds)  # noqa: E731
    assert (law(estimate).mean(), law(lower).sf(11), law(upper).cdf(12)) == approx((12, 0.025, 0.025), rel=1e-8)


@pytest.mark.parametrize("case", R["large"])
@pytest.mark.parametrize("test", ["exact", "chisq", "lr"])
def test_larger_tables_give_rs_p(case, test):
    ours = run(case["counts"], test)
    assert ours.draws is None and ours.p_value == approx(case[test], rel=1e-6, abs=0)


@pytest.mark.parametrize("case", R["binomial"])
def test_two_counts_give_the_binomial_test(case):
    hits, trials, share = case["given"]
    ours = run([hits, trials - hits], "exact", shares=np.array([share, 1 - share]))
    assert (ours.p_value, *ours.interval) == approx((case["p"], *case["interval"]), rel=1e-8)


def test_fishers_p_is_the_sum_over_every_table():
    rng = np.random.default_rng(5)
    for shape in [(2, 4), (3, 3), (4, 2), (2, 5)] * 8:
        table = rng.poisson(rng.gamma(1, 0.7, shape)) + np.eye(*shape, dtype=int)
        table = table[table.any(axis=1)][:, table.any(axis=0)]
        rows, columns = table.sum(axis=1), table.sum(axis=0)
        fillings = [[c for c in product(*(range(r + 1) for r in rows)) if sum(c) == total] for total in columns[:-1]]
        weights = []
        for filled in product(*fillings):
            last = rows - np.sum(filled, axis=0)
            if last.min() >= 0:
                weights.append(math.prod(map(math.factorial, [*np.ravel(filled), *last])))
        seen = math.prod(map(math.factorial, table.ravel()))
        wanted = sum(1 / weight for weight in weights if weight >= seen) / sum(1 / weight for weight in weights)
        assert run(table, "exact").p_value == approx(wanted, rel=1e-9)


def test_the_multinomial_p_is_the_sum_over_every_list():
    counts, shares = [6, 0, 3, 2], np.array([9, 3, 3, 1]) / 16
    law = stats.multinomial(11, shares)
    chances = law.pmf([each for each in product(range(12), repeat=4) if sum(each) == 11])
    wanted = chances[chances <= law.pmf(counts) * (1 + 1e-9)].sum()
    assert run(counts, "exact", shares=shares).p_value == approx(wanted, rel=1e-9)


@pytest.mark.parametrize(
    ("counts", "side"),
    [
        ([[4, 1, 2], [1, 5, 2], [0, 2, 3], [1, 1, 1]], "two.sided"),
        ([7, 1, 3], "two.sided"),
        ([[5, 2], [2, 6]], "greater"),
    ],
)
def test_random_tables_estimate_the_exact_p(counts, side):
    drawn, listed = run(counts, "exact", side=side, draws=50_000), run(counts, "exact", side=side).p_value
    assert drawn.draws == 50_000 and drawn.p_value == approx(listed, abs=4 * math.sqrt(listed / 50_000))


def test_beyond_its_limit_an_exact_p_is_simulated(monkeypatch):
    case = R["large"][6]
    monkeypatch.setattr(exact, "MOST_TABLES", 100)
    ours = run(case["counts"])
    assert ours.draws == 9_999 and ours.p_value == approx(case["exact"], abs=4 * math.sqrt(case["exact"] / 9_999))


def test_the_default_is_exact_unless_every_count_is_large():
    assert run([[25, 25], [20, 30]]).test == run([[9, 9, 9], [9, 9, 9]]).test == "exact"
    assert run([[2500, 2500], [2000, 3000]]).test == run([[10, 10, 10], [10, 10, 10]]).test == "chisq"
    assert run([[3, 4], [0, 0]]) is None
