"""What scripts and programs may rely on. `released.json` is only ever added to."""

import json

import pytest
from support import ROOT, last

from lapdsl.cli import main
from lapdsl.explanation.notes import MEANINGS
from lapdsl.statements import declarations

RELEASED = json.loads((ROOT / "tests" / "released.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(("name", "was"), RELEASED["statements"].items(), ids=RELEASED["statements"])
def test_statements_keep_their_words_options_and_choices(name, was):
    now = declarations()[name]
    assert set(was["words"]) <= set(now.words)
    for option, choices in was["options"].items():
        assert set(choices) <= set(now.options[option].choices)


@pytest.mark.parametrize(("script", "was"), RELEASED["results"].items(), ids=RELEASED["results"])
def test_results_keep_their_keys(script, was):
    result = last(script)
    assert result.kind == was["kind"]
    assert set(was["info"]) <= set(result.info)
    assert set(was["row"]) <= set(result.rows[-1] if result.rows else ())


def test_flags_and_note_codes_stay(capsys):
    assert main(["--help"]) == 0
    assert set(RELEASED["flags"]) <= set(capsys.readouterr().out.replace(",", " ").split())
    assert set(RELEASED["notes"]) <= set(MEANINGS)


@pytest.mark.parametrize(("command", "flags"), RELEASED["commands"].items())
def test_commands_keep_their_flags(command, flags, capsys):
    assert main([command, "--help"]) == 0
    assert flags and set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())
