"""Add today's statements, options, flags, note codes and JSON keys to tests/released.json. It takes nothing away.

For a new kind of result, first add a script that gives it under "results", with {} as its value.
"""

import contextlib
import io
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import lapdsl
from lapdsl.cli import main
from lapdsl.explanation.notes import MEANINGS
from lapdsl.statements import declarations

FILE = Path(__file__).parents[1] / "tests" / "released.json"


def extended(old: Iterable[str], new: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*old, *new]))


def flags(command: str) -> list[str]:
    with contextlib.redirect_stdout(io.StringIO()) as usage, contextlib.suppress(SystemExit):
        main([*command.split(), "--help"])
    return re.findall(r"(?m)(?:^  |, )(--?[a-z][\w-]*)", usage.getvalue())


def record(released: dict[str, Any]) -> None:
    for name, declared in declarations().items():
        entry = released["statements"].setdefault(name, {"words": [], "options": {}})
        entry["words"] = extended(entry["words"], declared.words)
        for option in declared.options.values():
            entry["options"][option.name] = extended(entry["options"].get(option.name, ()), option.choices)
    released["flags"] = extended(released["flags"], flags(""))
    released["commands"] = {command: extended(old, flags(command)) for command, old in released["commands"].items()}
    released["notes"] = sorted(extended(released["notes"], MEANINGS))
    for script, entry in released["results"].items():
        result = lapdsl.run(script)[-1]
        entry.setdefault("kind", result.kind)
        entry["info"] = extended(entry.get("info", ()), result.info)
        entry["row"] = extended(entry.get("row", ()), result.rows[-1] if result.rows else ())


def laid_out(value: Any, depth: int = 0) -> str:
    """JSON with a line for each statement and each result, so that a change reads well."""
    if depth == 2 or not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    indent = "  " * depth
    lines = (f"{indent}  {json.dumps(key)}: {laid_out(item, depth + 1)}" for key, item in value.items())
    return "{\n" + ",\n".join(lines) + f"\n{indent}}}"


if __name__ == "__main__":
    content = json.loads(FILE.read_text(encoding="utf-8"))
    record(content)
    FILE.write_text(laid_out(content) + "\n", encoding="utf-8", newline="\n")
