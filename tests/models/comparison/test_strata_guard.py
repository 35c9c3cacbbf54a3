"""Shuffling within strata cannot test what differs only between them."""

import numpy as np
import pytest
from support import error_of, last

_rng = np.random.default_rng(4)
_bird, _visit = np.repeat(np.arange(12), 4), np.tile(np.arange(4), 12)
DATA = {
    "bird": _bird.astype(str),
    "diet": np.array(list("abc"))[_bird % 3],
    "visit": np.array(["early", "late"])[_visit // 2],
    "x": _rng.normal(size=48),
    "w": _rng.uniform(0.5, 2, 48),
    "y": _rng.normal(size=12)[_bird] + _rng.normal(size=48),
}
SHUFFLE = "test=permutation strata=bird draws=19"


@pytest.mark.parametrize("others", ["1", "x", "x + visit"])
@pytest.mark.parametrize("weights", ["", "weights=w"])
def test_a_factor_between_strata_is_refused_whatever_else_is_in_the_model(others, weights):
    scan = f"scan [y] ~ {others} + diet drop=diet {weights}"
    for script in (f"fit y ~ {others} + diet {weights}; drop1 {SHUFFLE}", f"{scan} {SHUFFLE}", f"{scan} strata=bird"):
        assert "does not vary within the strata" in error_of(script, DATA).message


def test_a_part_between_strata_is_refused_where_a_covariate_would_get_it_shuffled():
    assert "part of what is tested" in error_of(f"fit y ~ x + diet + visit; compare ~ x {SHUFFLE}", DATA).message
    assert last(f"fit y ~ diet + visit; compare ~ 1 {SHUFFLE}", DATA).rows[1]["df"] == 3


@pytest.mark.parametrize("weights", ["", "weights=w"])
def test_what_varies_within_strata_is_tested(weights):
    result = last(f"fit y ~ x + diet * visit {weights}; compare ~ x + diet {SHUFFLE}", DATA)
    assert result.info["strata"] == "bird" and 0.05 <= result.rows[1]["p_value"] <= 1
