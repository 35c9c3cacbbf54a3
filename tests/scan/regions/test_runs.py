"""Maximal runs against their definition, and the FDR against a count by hand."""

import numpy as np
import pytest
from pytest import approx

from lapdsl.scan.regions.chance import Chance
from lapdsl.scan.regions.runs import STEPS, THRESHOLD, in_steps, maximal_runs


def by_brute_force(gains, start=0):
    """The best run is maximal, and so are those of what lies on either side. Of equal ones, the shortest."""
    spans = [(first, last) for first in range(len(gains)) for last in range(first, len(gains))]
    if not spans or max(gains) <= 0:
        return []
    first, last = max(spans, key=lambda span: (sum(gains[span[0] : span[1] + 1]), span[0] - span[1]))
    own = (start + first, start + last, sum(gains[first : last + 1]))
    return [*by_brute_force(gains[:first], start), own, *by_brute_force(gains[last + 1 :], start + last + 1)]


def listed(runs):
    return sorted(zip(*(part.tolist() for part in runs), strict=True))


@pytest.mark.parametrize("seed", range(20))
def test_the_runs_are_those_of_a_search_of_every_stretch(seed):
    rng = np.random.default_rng(seed)
    steps, cut = in_steps(np.clip(rng.normal(1.45, 0.4, 50).round(1), 0.9, None)), rng.integers(1, 50)
    gains = (steps - int(THRESHOLD * STEPS)).tolist()
    expected = [*by_brute_force(gains[:cut]), *by_brute_force(gains[cut:], cut)]
    clusters = (np.arange(50) >= cut) * 1
    assert listed(maximal_runs(steps, clusters, signed=False)) == expected
    assert listed(maximal_runs(-steps, clusters, signed=True)) == expected
    assert listed(maximal_runs(-steps, clusters, signed=False)) == []


@pytest.mark.parametrize(("between", "expected"), [(4, [(0, 23)]), (6, [(0, 9), (16, 25)])])
def test_two_strong_regions_are_not_joined_across_many_quiet_sites(between, expected):
    steps = in_steps(np.repeat([50.0, 0.0, 50.0], [10, between, 10]))
    assert [run[:2] for run in listed(maximal_runs(steps, np.zeros(len(steps), int), True))] == expected


def error_rates(scores, by_chance, relabellings):
    chance = Chance(relabellings)
    for part in np.array_split(by_chance, 3):
        chance.add(part, part > 1)
    return chance.error_rates(scores)


def test_the_fdr_is_the_mean_count_by_chance_over_the_count_in_the_data():
    p, fdr = error_rates(np.array([90.0, 50, 50, 30, 10]), np.array([5, 10, 20, 1, 30, 40, 60, 10]), 4)
    assert p == approx(np.array([1, 2, 2, 4, 7]) / 8)
    assert fdr == approx([2 / 4 / 3, 2 / 4 / 3, 2 / 4 / 3, 4 / 4 / 4, 7 / 4 / 5])


def test_a_lone_region_far_beyond_chance_is_found_if_chance_made_enough_runs_to_show_its_tail():
    chance = np.random.default_rng(0).exponential(30, 900).astype(int)
    just_beyond, far_beyond = (error_rates(np.array([chance.max() + by]), chance, 9)[1][0] for by in (5, 600))
    assert just_beyond > 0.1 and far_beyond < 0.001
    assert error_rates(np.array([chance.max() + 600]), chance[:50], 9)[1] == approx(1 / 9)
