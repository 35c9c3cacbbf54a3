"""A cell's text is its identity, once its column is used as labels."""

import pickle
import random

import numpy as np
import pytest
from support import column, last

from lapdsl.data import convert, remarks
from lapdsl.data.reading import cells
from lapdsl.data.reading.reader import read_text
from lapdsl.data.table import Numeric


def read(texts, sep=","):
    return read_text(f"x{sep}g\n" + "".join(f"{text}{sep}a\n" for text in texts)).table.columns["x"]


def inline(texts):
    return 'data """\nx,y\n' + "".join(f"{text},{i * i}\n" for i, text in enumerate(texts)) + '"""\n'


@pytest.mark.parametrize(
    ("texts", "levels"),
    [
        ("3.10 3.1 3.2 3.1", "3.1 3.10 3.2"),
        ("007 7 7.5", "7 007 7.5"),
        ("1E3 10E2 1000 2E3", "1E3 1000 10E2 2E3"),
        ("1 1.0 1. +1", "1 +1 1. 1.0"),
        ("1000000000000001 1000000000000002", "1000000000000001 1000000000000002"),
        ("9007199254740993 9007199254740992 0.5", "0.5 9007199254740992 9007199254740993"),
        (" ".join(f"{i}L" for i in range(14, 0, -1)), " ".join(f"{i}L" for i in range(1, 15))),
        # With one spelling for each number, the names are R's.
        ("1.0 0.50 10.00 0.50", "0.5 1 10"),
        ("1E3 100000 5", "5 1000 1e+05"),
        ("5% 10%", "0.05 0.1"),
        ("0.3 0.30000000000000004", "0.3"),
    ],
)
def test_levels(texts, levels):
    assert column(last(inline(texts.split()) + "factor x"), "level") == levels.split()


def test_two_spellings_of_a_number_are_remarked_on():
    with remarks.gathered() as notes:
        convert.as_factor(read(["0.50", "1.0"]))
        assert not notes
        convert.as_factor(read(["3.1", "3.10"]))
    assert [note["code"] for note in notes] == ["levels"] and "`3.1` and `3.10`" in notes[0]["message"]


@pytest.mark.parametrize("making", ["as.numeric(x)", "x + 0"])
def test_computing_leaves_the_text_behind(making):
    assert column(last(inline(["1", "1.0", "2"]) + f"let x = {making}; factor x"), "level") == ["1", "2"]


def test_a_level_keeps_its_name_in_any_rows():
    x = read(["3.1", "3.10", "3.2", "NA"])
    assert convert.labels_of(convert.as_factor(x.take(np.array([3, 2, 1])).take(np.array([2, 0])))) == ["3.10", None]


def test_new_data_finds_its_own_level():
    script = inline(["3.1", "3.1", "3.10", "3.10"]) + 'noise normal; {}; predict """\nx\n3.10\n"""'
    for fit in ("factor x; fit y ~ x", "fit y ~ factor(x)"):
        assert last(script.format(fit)).rows[0]["estimate"] == pytest.approx(6.5)


def test_a_level_that_is_not_listed_does_not_join_its_twin():
    script = inline(["3.1", "3.10", "3.2"]) + 'let x = factor(x, levels=c("3.1", "3.2")); data'
    assert last(script).rows[0]["missing"] == 1


def test_a_number_still_finds_a_level_with_a_letter():
    assert last(inline(f"{i}L" for i in range(1, 15)) + "factor x ref=3").rows[0]["level"] == "3L"


def test_plain_cells_keep_nothing():
    assert read(["3.1", "-12", "0.0004", "NA", "0"]).typed is None
    assert read(["10", "200"]).typed is None


def test_decimal_commas():
    assert convert.as_factor(read(["3,1", "3,10", "3,2"], ";")).levels == ("3.1", "3.10", "3.2")


@pytest.mark.parametrize("seed", range(20))
def test_every_cell_comes_back_as_typed(seed, monkeypatch):
    monkeypatch.setattr(cells, "_PIECE", 50)
    rng = random.Random(seed)
    forms = ["{:.0f}", "{:.1f}", "{:.3f}", "{:.0f}.", "{:08.2f}", "{:+.1f}", "{:.2E}", "{:g}", " {:.2f} ", "NA", ""]
    forms = ["{:.2f}", *rng.sample(forms, 3)]
    texts = ["0.5"] + [rng.choice(forms).format(rng.gauss(0, 1) * 10 ** rng.randint(-3, 14)) for _ in range(200)]
    texts = [text for text in texts if len(text) < 16 or text.strip().endswith("0")]
    expected = [None if text in ("", "NA") else text.strip() for text in texts]
    x = pickle.loads(pickle.dumps(read(texts)))
    assert convert.labels_of(convert.as_labels(x)) == expected


def test_rows_are_told_apart_as_levels_would_be():
    assert len(set(convert.identities(read(["3.1", "3.10", "3.2", "3.1"])))) == 3


def test_columns_end_to_end():
    joined = convert.concatenate([read(["3.10", "NA"]), Numeric(np.array([3.1, 2.0]))])
    assert convert.labels_of(convert.as_factor(joined)) == ["3.10", None, "3.1", "2"]
    assert convert.labels_of(convert.concatenate([read(["3.10"]), read(["b", "c"])])) == ["3.10", "b", "c"]
    assert convert.concatenate([read(["TRUE"]), Numeric(np.array([np.nan]))]).logical
