"""`help` for what is not a statement."""

import pytest
from support import last

from lapdsl.data.bundled import CREDITS


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("D_gen", "generalized deviance"),
        ("law_p_value", "taken at its word"),
        ("small-sample", "needs more rows"),
        ("h19", "CpG13"),
        ("spread", "help fit"),
    ],
)
def test_help_explains_words_notes_and_data_sets(name, words):
    assert words in last(f"help {name}").info["text"]


@pytest.mark.parametrize("name", CREDITS)
def test_help_on_a_data_set_names_its_columns(name):
    text = last(f"help {name}").info["text"]
    assert all(f"`{column}`" in text for column in last(f"data {name}; show").rows[0])
