"""A scan's notes name what only the user can know, and following them restores its level."""

import numpy as np
from scanning import Planted, said
from support import codes

SUBJECT, TIME = np.divmod(np.arange(72), 4)
SAMPLES = {
    "subject": [f"p{i}" for i in SUBJECT],
    "family": [f"f{i // 2}" for i in SUBJECT],
    "g": ["a" if i < 6 else "b" for i in SUBJECT],
    "t": (1.5 * TIME).tolist(),
}


def noise(seed, columns=72, sites=300):
    return np.random.default_rng(seed).normal(size=(sites, columns))


def test_families_of_subjects(tmp_path):
    values = noise(3) + noise(4, 18)[:, SUBJECT] + 2 * noise(5, 9)[:, SUBJECT // 2]
    study = Planted(tmp_path, values, **SAMPLES)
    advice = "Add `+ (1 | family)` to the formula."
    assert advice in said(study.scan("~ g + (1 | subject)")) and study.level > 0.1
    result = study.scan("~ g + (1 | subject) + (1 | family)", "noise normal")
    assert "grouped" not in codes(result) and study.level < 0.08


def test_plates_that_cut_across_subjects(tmp_path):
    plate = 3 * TIME + SUBJECT % 3
    study = Planted(tmp_path, noise(3) + noise(4, 18)[:, SUBJECT], plate=[f"b{i}" for i in plate], **SAMPLES)
    assert "grouped" not in codes(study.scan("~ t + (1 | subject)"))
    study.values += noise(5, 12)[:, plate]
    advice = "Add `+ (1 | plate)` to the formula."
    assert advice in said(study.scan("~ t + (1 | subject)")) and study.level > 0.2
    result = study.scan("~ t + (1 | subject) + (1 | plate)", "noise normal")
    assert "grouped" not in codes(result) and study.level < 0.08


def test_overdispersed_counts_within_subjects(tmp_path):
    means = 20 * np.exp((noise(7) + noise(8, 18)[:, SUBJECT]) / 2)
    study = Planted(tmp_path, np.random.default_rng(9).poisson(means), **SAMPLES)
    assert "Add `+ (1 | subject)`" in said(study.scan("~ t", "noise poisson"))
    for model in ("~ t + (1 | subject)", "~ t strata=subject"):
        assert "grouped" not in codes(study.scan(model, "noise poisson")) and study.level < 0.08


def test_libraries_of_unequal_size(tmp_path):
    total = np.where(SUBJECT < 6, 1.5, 1.0)
    values = np.random.default_rng(10).poisson(20 * total, (1000, 72))
    study = Planted(tmp_path, values, total=total.tolist(), **SAMPLES)
    assert "`+ offset(log(total))`" in said(study.scan("~ g", "noise poisson"))
    assert "inflation" not in codes(study.scan("~ g + offset(log(total))", "noise poisson"))
