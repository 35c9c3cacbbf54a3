"""Whatever is typed, the parser, the binder, the highlighter and completion answer without a crash."""

import random

from lapdsl import LapError
from lapdsl.interpreter import Interpreter
from lapdsl.repl.completion import complete
from lapdsl.runtime.binding import bind
from lapdsl.runtime.calls.known import Known
from lapdsl.runtime.calls.translation import translate
from lapdsl.statements import declarations, find
from lapdsl.syntax.parser import parse
from lapdsl.syntax.tokens import scan

SIGNS = [*"~+-*/^:()[],;=<>!&|#\"'`\\$%.? \n\t\0é中“\u0301\udcff", '"""', "<-", "==", "%in%", "c(", "log(", "TRUE"]
VALUES = [
    "0",
    "-1",
    "1e999",
    "1e-999",
    ".5",
    "1/0",
    "0/0",
    "inf",
    "NA",
    "y",
    '""',
    '"a"',
    "[]",
    "[1, [2]]",
    "y ~ 1",
    "2^9999",
]


def scripts(count):
    """The examples with pieces changed, and statements whose real options get odd values."""
    rng = random.Random(2013)
    known = list(declarations().values())
    for _ in range(count):
        declaration = rng.choice(known)
        if rng.random() < 0.4:
            names = rng.choices([*declaration.options, "x"], k=rng.randint(0, 2))
            yield " ".join([declaration.name, rng.choice(["", *VALUES]), *(f"{n}={rng.choice(VALUES)}" for n in names)])
            continue
        text = declaration.example
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(text) + 1)
            text = text[:at] + rng.choice(SIGNS + VALUES) + text[at + rng.choice([0, 0, 1, 5, 1000]) :]
        yield text


def test_every_script_binds_or_gets_a_placed_error():
    bound = 0
    for text in scripts(4000):
        try:
            nodes = parse(text)
            for statement in (each for node in nodes for each in translate(node, Known(), find).statements):
                bind(statement, find, declarations)
        except LapError as error:
            assert 1 <= error.line <= text.count("\n") + 1, text
            assert str(error).endswith("^"), text
        else:
            bound += 1
            names = [token.text for token in scan(text) if token.role == "statement"]
            assert names == [node.name.name for node in nodes if node.name.name], text
    assert 300 < bound < 3700


def test_tokens_spell_the_text_and_completion_stays_inside_it():
    interpreter = Interpreter()
    interpreter.execute("data sim1; m <- fit y ~ treatment", lambda *_: None)
    completed = 0
    for number, whole in enumerate(scripts(1000)):
        text = whole[: len(whole) - number % 9]
        assert "".join(token.text for token in scan(text)) == text
        choices = complete(text, interpreter.state, files=False)
        assert all(choice.replaces <= len(text) for choice in choices)
        completed += bool(choices)
    assert completed > 50
