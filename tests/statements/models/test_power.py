import numpy as np
import pytest
from scipy import stats
from support import codes, column, error_of, last, oracle

import lapdsl
from lapdsl.inference.power import least_size
from lapdsl.interpreter import Interpreter

R = oracle("power")


def by_test(result, key="power"):
    return dict(zip(column(result, "test"), column(result, key), strict=True))


def test_f_has_the_power_that_r_gives():
    two = last("noise normal sd=1.2; power n=[5, 20] means=[0, 1] test=F draws=20000")
    three = last("noise normal sd=2; power n=12 means=[10, 11, 12.5] test=F alpha=0.01 draws=20000")
    for row, expected in zip([*two.rows, *three.rows], [*R["two"], R["three"]], strict=True):
        assert row["power"] == pytest.approx(expected, abs=3.5 * row["se"])
    assert (column(two, "n"), column(two, "total"), two.info["draws"]) == ([5, 20], [10, 40], 20_000)


def test_the_target_finds_the_n_that_r_finds():
    result = last("noise normal sd=2; power means=[0, 1] target=0.8 test=F draws=10000")
    assert result.rows[0]["n"] == result.info["needed"]["F"] == pytest.approx(R["needed"], abs=3)
    assert result.rows[0]["power"] >= 0.8


@pytest.mark.parametrize("answer", [2, 3, 17, 99, 640, 25_000, 25_001])
@pytest.mark.parametrize("start", [2, 10, 9_000])
def test_the_search_ends_on_the_least_size(answer, start):
    found = least_size(lambda n: 0.9 if n >= answer else 0.3, 0.8, 0.05, range(2, 25_001), start)
    assert found is None if answer > 25_000 else answer <= found <= answer * 1.011


def test_a_fit_gives_its_own_effects():
    script = "data stackloss; noise normal; full <- fit stack.loss ~ ."
    t = last(f"{script}; summary").rows[2]["statistic"]
    expected = stats.ncf.sf(stats.f.isf(0.05, 1, 17), 1, 17, t * t)
    result = last(f"{script}; fit stack.loss ~ 1; power full, . ~ . - Water.Temp draws=10000")
    assert by_test(result) == pytest.approx({"lr": expected, "F": expected}, abs=0.012)


def test_a_fit_and_its_means_agree():
    script = "data sim1; noise p=53.41 q=0.0314; fit y ~ 0 + treatment; power n=8 draws=4000"
    assert by_test(last(script)) == pytest.approx(by_test(last(f"{script} means=[0.4817, 0.453082]")), abs=0.04)


def test_random_tests_beat_f_under_laplace_errors():
    found = by_test(last("noise laplace p=1; power n=20 means=[0, 0.9] test=[exact, permutation] draws=400"))
    assert min(found["exact"], found["permutation"]) > found["F"] + 0.05


def test_binomial_power_is_that_of_every_possible_table():
    a, b = np.meshgrid(np.arange(31), np.arange(31))
    pooled = np.clip((a + b) / 60, 1e-9, 1 - 1e-9)
    rejected = (a - b) ** 2 / (60 * pooled * (1 - pooled)) > stats.chi2.isf(0.05, 1)
    expected = (stats.binom.pmf(a, 30, 0.3) * stats.binom.pmf(b, 30, 0.6))[rejected].sum()
    found = by_test(last("noise binomial; power n=30 means=[0.3, 0.6] test=score draws=5000"))
    assert found["score"] == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize("law", ["huber", "quantile tau=0.75", "poisson", "poisson dispersion=estimate"])
def test_other_laws_gain_power_with_rows(law):
    result = last(f"data stackloss; noise {law}; fit stack.loss ~ .; power . ~ . - Water.Temp n=[16, 200] draws=200")
    assert result.rows[0]["power"] < 0.9 < result.rows[2]["power"]


def test_an_offset_on_the_link_leaves_out_f():
    script = "data stackloss; noise poisson; fit stack.loss ~ Water.Temp + offset(log(Air.Flow)); power draws=50"
    assert column(last(script), "test") == ["lr"]


def test_notes():
    assert not codes(last("noise p=9; power n=4 means=[0, 0.1] draws=50"))
    hopeless = last("noise normal sd=1; power means=[0, 1e-5] target=0.9 test=F draws=20")
    assert (hopeless.rows, hopeless.info["needed"], codes(hopeless)) == ([], {"F": None}, {"power"})


def test_progress_is_shown_and_an_interrupt_loses_nothing():
    def interrupt(label, done, total):
        assert (label, total) == ("studies of 40 rows", 100_000)
        raise KeyboardInterrupt

    interpreter = Interpreter(progress=interrupt)
    with pytest.raises(KeyboardInterrupt):
        interpreter.execute("noise p=9; power n=20 means=[0, 0.1] draws=100000", lambda *_: None)
    assert interpreter.state.last.kind == "noise"


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("noise poisson dispersion=estimate; power n=5 means=[1, 2]", "`noise poisson`"),
        ("power n=5", "needs effects"),
        ("power n=5 means=[1, 2]", "does not say how large"),
        ("noise laplace; power n=5 means=[1, 2]", "`p` is not known"),
        ("noise p=5; power means=[1, 2]", "how many rows"),
        ("noise p=5; power n=1 means=[1, 2]", "at least 2"),
        ("noise p=5; power n=5 means=1", "from 2 to 200"),
        ("noise p=5; power means=[1, 1] target=0.8", "no effect"),
        ("noise p=5; power means=[1, 2] target=0.01", "above `alpha`"),
        ("noise p=5; power n=5 means=[1, 2] test=exact alpha=1e-6", "too many draws"),
        ("noise poisson; power n=5 means=[1, 2] test=rank", "no `rank` test"),
        ("data sim1; fit y ~ 1; power", "nothing to test"),
        ("data stackloss; fit stack.loss ~ Air.Flow; power ~ Water.Temp", "not nested"),
    ],
)
def test_refusals(script, words):
    assert words in error_of(script).message


@pytest.mark.parametrize("options", ["n=20000", "n=5 draws=50000"])
def test_safe_mode(options):
    with pytest.raises(lapdsl.LapError, match="safe mode"):
        lapdsl.run(f"noise p=5; power means=[1, 2] {options}", safe=True)


@pytest.mark.parametrize("statement", ["power draws=50", "simulate"])
@pytest.mark.parametrize(("law", "wrong"), [("p=75.53 q=0.4999", True), ("laplace p=4", False), ("laplace", False)])
def test_draws_from_a_law_that_the_data_contradict_say_so(statement, law, wrong):
    assert ("scale" in codes(last(f"noise {law}; fit CpG13 ~ parity; {statement}", "h19"))) == wrong
