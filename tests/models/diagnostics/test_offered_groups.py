"""Every formula that the notes `grouped` and `slopes` offer can be fitted."""

import re

import numpy as np
import pytest
from pytest import approx
from support import ROOT, codes, last

_ROW = np.arange(144)
_SUBJECT, _VISIT, _SIDE = _ROW // 12, _ROW // 4 % 3, _ROW // 2 % 2
_rng = np.random.default_rng(3)
_own = _rng.normal(size=(3, 12))[:, _SUBJECT]
_Y = 4 * _own[0] + 2 * _own[1] * (_VISIT - 1) + 2 * _own[2] * (_SIDE - 0.5) + _rng.normal(size=144) / 2
DATA = {
    "y": _Y,
    "count": _rng.poisson(np.exp(3 + _Y / 6)),
    "the who": np.array([f"s{i}" for i in _SUBJECT]),
    "litter": np.array(list("pqrstu"))[_SUBJECT // 2],
    "arm": np.array(["a", "b"])[_SUBJECT % 2],
    "visit": np.array(["v1", "v2", "v3"])[_VISIT],
    "day": 7.5 * _VISIT,
    "side": np.array(["left", "right"])[_SIDE],
    "copy": _ROW % 2,
}
ROWS = {"all": "", "one a cell": "where copy == 0; ", "one a visit": 'where copy == 0 & side == "left"; '}
GROUPS = [
    "(1 | `the who`)",
    "(1 | litter / `the who`)",
    "(0 + day | `the who`)",
    "(day || `the who`)",
    "(day | `the who`)",
    "(1 | `the who`) + (0 + day | `the who`)",
    "Error(`the who`)",
    "Error(`the who` / visit)",
    "Error(`the who` / (visit * side))",
]


def offers(result):
    """The group terms in these notes, which may have names in backticks of their own."""
    text = " ".join(note["message"] for note in result.notes if note["code"] in ("grouped", "slopes"))
    return re.findall(r"(Add|as|write) `(?:\+ )?((?:Error)?\(.*?\))`", text)


@pytest.mark.parametrize("rows", ROWS)
def test_the_offered_terms_are_fitted(rows):
    tried = 0
    for terms in ("arm * day", "arm * visit") if rows == "one a visit" else ("day + side", "visit * side"):
        for groups in ["1", *GROUPS]:
            if rows == "one a visit" and "side" in groups:
                continue
            start = f"noise normal; {ROWS[rows]}fit y ~ {terms}"
            for how, offered in offers(last(f"{start} + {groups}", DATA)):
                fitted = last(f"{start} + {f'{groups} + ' if how == 'Add' else ''}{offered}; groups", DATA)
                assert "the who" in {part for row in fitted.rows for part in row["group"].split(":")}
                tried += 1
    assert tried >= 6


def test_counts_take_the_slopes_that_are_offered():
    result = last("noise poisson; fit count ~ day + (1 | `the who`)", DATA)
    ((_, offered),) = offers(result)
    assert "slopes" not in codes(last(f"noise poisson; fit count ~ day + {offered}", DATA))


@pytest.mark.parametrize("groups", ["Error(subject / time)", "(1 | subject)"])
def test_subjects_that_are_numbered_afresh_in_each_group_are_noticed(groups):
    start = f"data '{ROOT / 'tests/cases/files/ids_restart.csv'}'; noise normal; fit y ~ group * time + "
    offered = offers(last(f"{start}{groups}; anova"))[0][1]
    followed, right = (last(f"{start}{terms}; anova") for terms in (offered, "(1 | group:subject)"))
    assert [row["p_value"] for row in followed.rows] == approx([row["p_value"] for row in right.rows], rel=1e-5)
    assert not codes(followed) & {"grouped", "slopes"}


def test_subjects_who_are_in_every_level_are_not_taken_for_renumbered():
    assert "grouped" not in codes(last("noise normal; fit y ~ visit * side + (1 | `the who`)", DATA))


def test_a_measurement_is_not_offered_as_groups():
    rng = np.random.default_rng(0)
    grams = 28.0 * np.round(rng.normal(105, 26, 189))
    data = {"low": grams < 2500, "grams": grams, "x": rng.normal(size=189)}
    assert "grouped" not in codes(last("noise binomial; fit low ~ x", data))
    assert "grouped" not in codes(last("fit sex ~ body_mass_g", "penguins"))
