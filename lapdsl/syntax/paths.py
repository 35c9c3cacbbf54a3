"""The files that a script reads, as far as can be told without running it."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from lapdsl.errors import LapError
from lapdsl.syntax.decoding import read_script
from lapdsl.syntax.tokens import scan


def files_read(script: str, folder: Path, stands_for: Callable[[str], Iterable[str]] = lambda _: ()) -> set[Path]:
    """The existing files that a script names as inputs, or that the scripts which it sources do. It need not parse.

    `stands_for` gives the further names that a string may mean, as "cov/{sample}.txt" means one for each sample.
    """
    found: set[Path] = set()
    scripts, sourced = [(script, folder)], set()
    while scripts:
        script, folder = scripts.pop()
        for statement, text in _strings_read(script):
            found.update(filter(os.path.isfile, (folder / os.path.expanduser(name) for name in stands_for(text))))
            if os.path.isfile(path := folder / os.path.expanduser(text)):
                found.add(path)
                if statement == "source" and path.resolve() not in sourced:
                    sourced.add(path.resolve())
                    with suppress(LapError):
                        scripts.append((read_script(path), path.parent))
    return found


def _strings_read(script: str) -> Iterator[tuple[str, str]]:
    """Each string that may name a file to read, after the name of its statement."""
    statement = option = ""
    for token in scan(script):
        if token.role == "statement":
            statement, option = token.text, ""
        elif token.role == "option":
            option = token.text
        elif token.role == "string" and statement not in ("save", "print") and option != "to":
            yield statement, token.text[1:-1]
