"""A script that R has run gives the same numbers here, line by line."""

from functools import cache

import numpy as np
import pytest
from pytest import approx
from support import ROOT, oracle

from lapdsl.interpreter import Interpreter

FOLDER = ROOT / "tests" / "oracles" / "calls"


@cache
def results():
    found = []
    script = (FOLDER / "course.R").read_text(encoding="utf-8")
    Interpreter().execute(script, lambda _, result: found.append(result), folder=FOLDER)
    return list(filter(None, found))


def values_of(shown, kind, key):
    """A key's values in the results of one kind, or in the row of `check` that has that name."""
    rows = [row for result in shown for row in result.rows if kind in (result.kind, row.get("check"))]
    cells = [row[key] for row in rows if row.get(key) is not None]
    return cells or np.ravel([result.info[key] for result in shown if result.kind == kind]).tolist()


@pytest.mark.parametrize("answer", oracle("calls"), ids=lambda answer: answer["call"])
def test_a_line_gives_rs_numbers(answer):
    shown = [result for result in results() if result.line == answer["line"]]
    assert answer["wanted"]
    for wanted in answer["wanted"]:
        assert wanted["values"]
        for key, theirs in wanted["values"].items():
            ours = values_of(shown, wanted["kind"], key)
            assert (sorted(ours) if wanted["sorted"] else ours) == approx(theirs, rel=wanted["tolerance"], abs=1e-14), (
                key
            )


def test_the_script_leaves_nothing_stale():
    assert [result.line for result in results() if any(note["code"] == "stale" for note in result.notes)] == []
