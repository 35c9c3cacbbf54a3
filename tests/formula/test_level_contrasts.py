"""Contrasts among a factor's levels, as users type them."""

import numpy as np
import pytest

from lapdsl.errors import LapError
from lapdsl.formula.level_contrasts import read_contrast, read_contrasts
from lapdsl.syntax.parser import parse

LEVELS = ("ctrl", "a", "b")


def typed(text):
    return parse(f"means g contrast={text}")[0].options[0].value


@pytest.mark.parametrize(
    ("text", "levels", "weights"),
    [
        ('"b - a"', LEVELS, [0, -1, 1]),
        ('"(a + b)/2 - ctrl"', LEVELS, [-1, 0.5, 0.5]),
        ('"-ctrl + 1/2*a + b*0.5"', LEVELS, [-1, 0.5, 0.5]),
        ('"(b - ctrl) - 2*(a - ctrl)"', LEVELS, [1, -2, 1]),
        ('"gb - gctrl"', LEVELS, [-1, 0, 1]),
        ("b - a", LEVELS, [0, -1, 1]),
        ("[-1, 0.5, 1/2]", LEVELS, [-1, 0.5, 0.5]),
        ('"(10 + 2)/2 - 0"', ("0", "2", "10"), [-1, 0.5, 0.5]),
        ('"2*10 - 2 - 0"', ("0", "2", "10"), [-1, -1, 2]),
        ("\"`B cell` - 'CD4+'\"", ("B cell", "CD4+"), [1, -1]),
        ('"(1 + 2)*0.5 - 0"', ("0", "0.5", "1", "2"), [-1, 0, 0.5, 0.5]),
        ('"1 - `-1`"', ("-1", "0", "1"), [-1, 0, 1]),
        ('"TRUE - FALSE"', ("FALSE", "TRUE"), [-1, 1]),
        ('"e - pi"', ("e", "pi"), [1, -1]),
    ],
)
def test_weights(text, levels, weights):
    contrast = read_contrast(typed(text), "g", levels)
    assert contrast.weights.tolist() == weights and contrast.balanced


def test_labels_lists_and_balance():
    several = read_contrasts(typed('["a  - ctrl", [-1, 0.5, 0.5], "(a + b + ctrl)/3"]'), "g", LEVELS)
    assert [one.label for one in several] == ["a - ctrl", "0.5 a + 0.5 b - ctrl", "(a + b + ctrl)/3"]
    assert [one.balanced for one in several] == [True, True, False]
    assert len(read_contrasts(typed("[-1, 0, 1]"), "g", LEVELS)) == 1


def test_a_negative_level_is_not_taken_for_a_sign():
    with pytest.raises(LapError, match="backticks"):
        read_contrast(typed('"1 - (-1)"'), "g", ("-1", "0", "1"))


def test_a_long_sum():
    levels = [f"l{i}" for i in range(1500)]
    assert np.all(read_contrast(typed(f'"{" + ".join(levels)}"'), "g", levels).weights == 1)


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ('"a - ctlr"', "did you mean `ctrl`"),
        ('"a - 1"', "no level `1`"),
        ('"a * b"', "no sum of levels"),
        ('"2 / a"', "no sum of levels"),
        ('"log(a) - b"', "no sum of levels"),
        ('"a - a"', "every level the weight 0"),
        ('"a/0 - b"', "division by 0"),
        ('"a vs b"', "cannot read the contrast"),
        ('""', "cannot read the contrast"),
        ("[1, -1]", "give one each for `ctrl`, `a` and `b`"),
        ("[a, b, ctrl]", "only numbers"),
    ],
)
def test_faults(text, says):
    with pytest.raises(LapError, match=says) as caught:
        read_contrast(typed(text), "g", LEVELS)
    assert caught.value.column == len("means g contrast=") + 1
