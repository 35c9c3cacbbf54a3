import numpy as np
import pytest
from scipy.stats import gaussian_kde
from support import oracle

from lapdsl.inference.smoothing.curves import bandwidth, histogram, kernel_density, lowess

R = oracle("plots")


@pytest.mark.parametrize("name", R["lowess"])
def test_lowess_is_that_of_r(name):
    case = R["lowess"][name]
    x, curve = lowess(np.array(case["x"], float), np.array(case["y"], float), case["f"], case["iter"])
    assert x.tolist() == sorted(case["x"])
    assert curve == pytest.approx(case["curve"], abs=1e-9)


def test_the_bandwidth_is_that_of_r():
    assert bandwidth(np.array(R["lowess"]["cars"]["y"], float)) == pytest.approx(R["bandwidth"], rel=1e-11)


@pytest.mark.parametrize(("n", "tolerance"), [(50, 1e-12), (5_000, 1e-3)])
def test_the_kernel_density_is_that_of_scipy(n, tolerance):
    values, at = np.random.default_rng(n).laplace(size=n), np.linspace(-2, 3, 30)
    wanted = gaussian_kde(values, bandwidth(values) / values.std(ddof=1))(at)
    assert kernel_density(values, at) == pytest.approx(wanted, abs=tolerance)


def test_a_histogram_has_the_area_of_what_it_holds_and_a_bar_on_zero():
    values = np.append(np.random.default_rng(1).uniform(-1, 2, 99), 50)
    edges, heights = histogram(values, -1, 2)
    assert heights @ np.diff(edges) == pytest.approx(0.99)
    assert np.abs(edges[1:] + edges[:-1]).min() < 1e-12
