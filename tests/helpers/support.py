"""Helpers that tests share."""

import json
import re
from pathlib import Path

import pytest

import lapdsl

ROOT = Path(__file__).parents[2]


def last(script, data=None):
    """The last result of a script."""
    return lapdsl.run(script, data)[-1]


def trusting(script):
    """The same script with each law taken at its word, as R takes it."""
    return re.sub(r"\bnoise [^;\n]+", r"\g<0> trust=true", script)


def error_of(script, data=None):
    """The error that a script must end in."""
    with pytest.raises(lapdsl.LapError) as caught:
        lapdsl.run(script, data)
    return caught.value


def codes(result):
    return {note["code"] for note in result.notes}


def column(result, key):
    return [row[key] for row in result.rows]


def close(value, **tolerance):
    """`pytest.approx` for lists and rows in which some values are text or None."""
    if isinstance(value, dict):
        return {key: close(item, **tolerance) for key, item in value.items()}
    if isinstance(value, list):
        return [close(item, **tolerance) for item in value]
    return pytest.approx(value, **tolerance) if isinstance(value, float) else value


def oracle(name):
    """The answers that tests/oracles/NAME.R stored."""
    return json.loads((ROOT / "tests" / "oracles" / f"{name}.json").read_text(encoding="utf-8"))
