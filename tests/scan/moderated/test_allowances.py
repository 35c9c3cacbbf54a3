"""With no option typed, a scan allows for unequal spread and for subjects' own effects, and its findings hold."""

import numpy as np
import pytest
from scanning import Planted, two_groups
from support import codes

SUBJECT, TIME = np.divmod(np.arange(96), 3)
SAMPLES = {
    "subject": [f"p{i}" for i in SUBJECT],
    "g": ["a" if i < 8 else "b" for i in SUBJECT],
    "t": (1.5 * TIME).tolist(),
    "side": ["left", "right"] * 48,
}


def noise(seed, columns=96, sites=600):
    return np.random.default_rng(seed).normal(size=(sites, columns))


@pytest.mark.parametrize("law", ["auto", "normal", "laplace"])
def test_unequal_spread_is_allowed_for_as_if_it_had_been_named(tmp_path, law):
    study = two_groups(tmp_path, 8, 24, wider=3, effect=6)
    result = study.scan("~ g", f"noise {law}")
    assert (result.info["test"], result.info["spread"]) == ("moderated", "g") and "spread" not in codes(result)
    assert "Spread: found to differ by g" in str(result)
    assert study.false_share < 0.1 and study.power > 0.9 and study.coverage == pytest.approx(0.95, abs=0.02)
    found = study.column("p_value")
    assert "spread" not in study.scan("~ g spread=g", f"noise {law}").info
    assert study.column("p_value") == pytest.approx(found)


def test_a_trusted_law_or_a_test_that_shuffles_is_taken_at_its_word(tmp_path):
    study = two_groups(tmp_path, 8, 24, wider=3, effect=6)
    for model, law, test in (("~ g", "noise normal trust=true", None), ("~ g draws=5000", "noise laplace", "pooled")):
        result = study.scan(model, law, test)
        assert "spread" not in result.info and "spread" in codes(result) and study.false_share > 0.2


def test_a_quantile_under_unequal_spread_is_tested_site_by_site(tmp_path):
    study = two_groups(tmp_path, 20, 60, sites=600, wider=3, effect=0)
    study.values[:, :20] -= 2 * 0.2533  # so that both groups have one 0.6 quantile
    result = study.scan("~ g", "noise quantile tau=0.6")
    assert result.info["test"] == "score" and "Spread: found to differ by g" in str(result) and study.level < 0.08


@pytest.mark.parametrize("errors", ["normal", "t", "lognormal"])
def test_real_effects_are_not_taken_for_unequal_spread(tmp_path, errors):
    assert "spread" not in two_groups(tmp_path, 8, 24, errors, 1500).scan("~ g", "noise normal").info


def test_skewed_errors_in_a_small_wide_group(tmp_path):
    study = two_groups(tmp_path, 8, 24, "lognormal", sites=3000, wider=3, effect=0)
    result = study.scan("~ g")
    assert result.info["shape"] == "skewed" and np.mean(study.column("p_value") < 0.005) < 0.01
    assert result.info["significant"] <= 3


def test_unequal_spread_beside_subjects(tmp_path):
    values = (noise(0) + noise(1, 32)[:, SUBJECT]) * np.where(SUBJECT < 8, 3, 1)
    study = Planted(tmp_path, values, **SAMPLES)
    study.scan("~ g + (1 | subject)", "noise normal trust=true")
    assert study.level > 0.15
    assert study.scan("~ g + (1 | subject)").info["spread"] == "g" and study.level < 0.075


def test_the_term_that_the_spread_follows_is_found(tmp_path):
    study = Planted(tmp_path, noise(6) * np.where(SUBJECT < 8, 4, 1), **SAMPLES)
    for model in ("~ t + g", "~ g spread=side"):
        assert study.scan(model).info["spread"] == "g" and study.level < 0.075


@pytest.mark.parametrize("subjects", ["+ (1 | subject)", "strata=subject"])
def test_an_effect_that_differs_between_subjects(tmp_path, subjects):
    study = Planted(tmp_path, noise(0) + noise(1, 32)[:, SUBJECT], **SAMPLES)
    assert "slopes" not in study.scan(f"~ t {subjects}", "noise normal").info
    study.values += 2 * noise(2, 32)[:, SUBJECT] * TIME
    assert "slopes" in codes(study.scan(f"~ t {subjects}", "noise normal trust=true")) and study.level > 0.1
    result = study.scan(f"~ t {subjects}", "noise normal")
    assert result.info["slopes"] == "t" and "slopes" not in codes(result) and study.level < 0.075


def test_slopes_that_only_later_sites_show(tmp_path, monkeypatch):
    monkeypatch.setattr("lapdsl.scan.moderated.test.FOR_NOTES", 100)
    study = Planted(tmp_path, noise(0), **SAMPLES)
    study.values[100:] += 2 * noise(2, 32, 500)[:, SUBJECT] * TIME
    assert study.scan("~ t strata=subject", "noise normal").info["slopes"] == "t" and study.level < 0.075
