"""A scan's notes and refusals send it to a test that runs, and that keeps its level."""

import re

import numpy as np
import pytest

from tests.scanning import Planted, said
from tests.support import codes, error_of, last

SUBJECT, TIME = np.divmod(np.arange(72), 4)
SAMPLES = {
    "subject": [f"p{i}" for i in SUBJECT],
    "family": [f"f{i // 2}" for i in SUBJECT],
    "g": ["a" if i < 6 else "b" for i in SUBJECT],
    "t": (1.5 * TIME).tolist(),
    "side": ["left", "right"] * 36,
}


def noise(seed, columns=72, sites=300):
    return np.random.default_rng(seed).normal(size=(sites, columns))


def level(study):
    return np.mean(study.column("p_value") < 0.05)


@pytest.mark.parametrize("subjects", ["+ (1 | subject)", "strata=subject"])
def test_an_effect_that_differs_between_subjects(tmp_path, subjects):
    study = Planted(tmp_path, noise(0) + noise(1, 18)[:, SUBJECT], **SAMPLES)
    assert not {"slopes", "grouped"} & set(codes(study.scan(f"~ t {subjects}", "noise normal")))
    study.values += noise(2, 18)[:, SUBJECT] * TIME
    advice = f"Write `(t | subject)` in place of `{subjects.removeprefix('+ ')}`, with `test=lr`."
    assert advice in said(study.scan(f"~ t {subjects}", "noise normal")) and level(study) > 0.2
    assert "slopes" not in codes(study.scan("~ t + (t | subject)", "noise normal", "lr")) and level(study) < 0.08


def test_families_of_subjects(tmp_path):
    values = noise(3) + noise(4, 18)[:, SUBJECT] + 2 * noise(5, 9)[:, SUBJECT // 2]
    study = Planted(tmp_path, values, **SAMPLES)
    advice = "Add `+ (1 | family)` to the formula, with `test=lr` under `noise normal`."
    assert advice in said(study.scan("~ g + (1 | subject)")) and level(study) > 0.1
    result = study.scan("~ g + (1 | subject) + (1 | family)", "noise normal", "lr")
    assert "grouped" not in codes(result) and level(study) < 0.08


def test_plates_that_cut_across_subjects(tmp_path):
    plate = 3 * TIME + SUBJECT % 3
    study = Planted(tmp_path, noise(3) + noise(4, 18)[:, SUBJECT], plate=[f"b{i}" for i in plate], **SAMPLES)
    assert "grouped" not in codes(study.scan("~ t + (1 | subject)"))
    study.values += noise(5, 12)[:, plate]
    advice = "Add `+ (1 | plate)` to the formula, with `test=lr` under `noise normal`."
    assert advice in said(study.scan("~ t + (1 | subject)")) and level(study) > 0.2
    result = study.scan("~ t + (1 | subject) + (1 | plate)", "noise normal", "lr")
    assert "grouped" not in codes(result) and level(study) < 0.08


def test_the_term_that_the_spread_follows_is_named(tmp_path):
    study = Planted(tmp_path, noise(6) * np.where(SUBJECT < 6, 4, 1), **SAMPLES)
    assert "Add `spread=g`." in said(study.scan("~ t + g", "noise normal"))
    assert "Write `spread=side:g`." in said(study.scan("~ g spread=side")) and level(study) > 0.1
    assert "spread" not in codes(study.scan("~ g spread=side:g")) and level(study) < 0.08


def test_overdispersed_counts_within_subjects(tmp_path):
    means = 20 * np.exp((noise(7) + noise(8, 18)[:, SUBJECT]) / 2)
    study = Planted(tmp_path, np.random.default_rng(9).poisson(means), **SAMPLES)
    advice = said(study.scan("~ t", "noise poisson"))
    assert "`strata=subject`" in advice and "test=lr" not in advice
    study.scan("~ t strata=subject", "noise poisson")
    assert level(study) < 0.08


def test_counts_that_vary_more_in_the_smaller_group(tmp_path):
    rng, few = np.random.default_rng(12), SUBJECT < 4
    samples = {"g": np.where(few, "case", "control").tolist()}
    means = np.exp(rng.uniform(2, 6, (600, 1)))
    changed = np.exp(2.0 * few * (np.arange(600) < 150)[:, None])
    study = Planted(tmp_path, rng.poisson(means * changed * np.exp(0.3 * noise(13, sites=600))), **samples)
    assert "spread" not in codes(study.scan("~ g", "noise poisson"))
    study.values = rng.poisson(means * np.exp(np.where(few, 0.7, 0.15) * noise(13, sites=600))).astype(float)
    advice = "Add `spread=g`, with `test=moderated` under `noise normal`, on a matrix of log counts."
    assert advice in said(study.scan("~ g", "noise poisson")) and level(study) > 0.15
    study.values = np.log(study.values + 0.5)
    assert "spread" not in codes(study.scan("~ g spread=g", "noise normal")) and level(study) < 0.08


def test_libraries_of_unequal_size(tmp_path):
    total = np.where(SUBJECT < 6, 1.5, 1.0)
    values = np.random.default_rng(10).poisson(20 * total, (1000, 72))
    study = Planted(tmp_path, values, total=total.tolist(), **SAMPLES)
    assert "`+ offset(log(total))`" in said(study.scan("~ g", "noise poisson"))
    assert "inflation" not in codes(study.scan("~ g + offset(log(total))", "noise poisson"))


@pytest.mark.parametrize("law", ["laplace", "t", "quantile tau=0.7", "beta"])
@pytest.mark.parametrize("structure", ["+ (1 | subject)", "+ t + (t | subject)", "spread=g"])
def test_a_refusal_names_a_test_that_runs(law, structure):
    data = SAMPLES | {"y": 1 / (1 + np.exp(noise(11)[0]))}
    scan = f"scan [y] ~ g {structure} drop=g"
    test, other_law = re.search(
        r"Use `(test=\w+)`(?: under `noise (\w+)`)?", str(error_of(f"noise {law}; {scan}", data))
    ).groups()
    assert last(f"noise {other_law or law}; {scan} {test}", data).rows[0]["status"] == "ok"
    assert not (law.startswith("quantile") and other_law)  # which would test the centre instead
