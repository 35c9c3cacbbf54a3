"""One mistyped value among grouped rows, under the starting law."""

import numpy as np
import pytest
from support import codes, last

import lapdsl


def visits(typo=None):
    rng = np.random.default_rng(2)
    subject, t = np.arange(48) % 12, np.arange(48) // 12 + rng.random(48)
    y = 50 + 2 * rng.normal(size=12)[subject] + 1.5 * t + rng.normal(size=48)
    y[17] = typo or y[17]
    return {"y": y, "t": t, "id": [f"s{one}" for one in subject], "w": 1 + rng.random(48)}


@pytest.mark.parametrize(
    ("groups", "typo"), [("(1 | id)", 530), ("(1 | id)", -1e7), ("(1 | id) weights=w", 9999), ("(t | id)", 530)]
)
def test_it_moves_no_estimate_test_or_prediction_far(groups, typo):
    script = f"fit y ~ t + {groups}; compare . ~ . - t; predict t=1 interval=prediction"
    clean, spoilt = (lapdsl.run(script, data)[-3:] for data in (visits(), visits(typo)))
    slope = clean[0].rows[-1]
    assert spoilt[0].rows[-1]["estimate"] == pytest.approx(slope["estimate"], abs=slope["se"])
    assert spoilt[0].rows[-1]["se"] == pytest.approx(slope["se"], rel=0.3)
    assert spoilt[1].rows[-1]["p_value"] < 1e-5 and "slopes" not in codes(spoilt[1])
    assert spoilt[2].rows[0]["upper"] == pytest.approx(clean[2].rows[0]["upper"], abs=1.5)


def test_check_still_names_the_row():
    (message,) = (one["message"] for one in last("fit y ~ t + (1 | id); check", visits(530)).notes)
    assert "row 18" in message


def test_it_does_not_hide_subjects_that_were_left_out():
    assert "grouped" in codes(last("fit y ~ t; compare ~ 1", visits(9999)))


def test_the_few_rows_that_are_not_zero_are_the_noise():
    data = visits() | {"y": np.zeros(48)}
    data["y"][[3, 20, 41]] = 4, 9, 30
    model = "fit y ~ t + (1 | id)"
    assert last(model, data).info["deviance"] == pytest.approx(
        last(f"noise trust=true; {model}", data).info["deviance"]
    )


def test_a_response_that_is_mostly_at_its_floor_keeps_a_scale():
    """Its few other rows were pulled in until the solver lost its digits, and true nulls had P below 1e-80."""
    rng, subject = np.random.default_rng(1), np.arange(96) // 4
    ys = [np.maximum(rng.normal(size=24)[subject] + rng.normal(size=96) - 1.5, 0) for _ in range(89)]
    for y in (ys[2], ys[49], ys[88]):
        assert (
            last("fit y ~ g + (1 | id); drop1", {"y": y, "g": 1.0 * (subject % 4 == 1), "id": subject}).rows[-1][
                "p_value"
            ]
            > 0.05
        )


@pytest.mark.parametrize("groups", ["(1 | id) + (1 | v)", "(v | id)"])
@pytest.mark.parametrize("seed", range(3))
def test_so_does_one_with_slopes_or_crossed_groups(groups, seed):
    """Huber's scale shrank to 0, which gave either a perfect fit or a test of rounding errors."""
    rng, (subject, v) = np.random.default_rng(seed), np.divmod(np.arange(96), 4)
    y = np.maximum(rng.normal(size=24)[subject] + rng.normal(size=96) - 1.8, 0)
    row = last(f"fit y ~ g + {groups}; summary", {"y": y, "g": subject % 2, "id": subject, "v": v}).rows[1]
    assert row["se"] > 1e-3 and row["p_value"] > 0.01
