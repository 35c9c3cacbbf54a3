"""Notes on a formula that may not mean what it seems to."""

import re
from collections.abc import Mapping

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.table import Factor
from lapdsl.formula.terms import Formula
from lapdsl.formula.variables import Variable
from lapdsl.result import Note, note
from lapdsl.syntax import tree

FEW_VALUES = 8
_BARCODE = 1e9  # whole numbers from here on, each on several rows, are hardly measurements
_LABELS = {
    "id", "barcode", "sentrix", "chip", "slide", "plate", "batch", "subject", "subj", "patient", "participant",
    "person", "donor", "animal", "mouse", "rat", "bird", "sample", "specimen", "family", "litter", "cage", "pair",
    "block",
}  # fmt: skip


def names_labels(name: str) -> bool:
    """Whether a name ends as an ID's does: `Sentrix_ID`, `mouseNo` and `plate`, but not `litter_size`."""
    words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+", name)]
    words = words[:-1] if words[-1:] in (["no"], ["nr"], ["code"]) else words
    return bool(words) and words[-1] in _LABELS and words[0] not in ("n", "num", "per") and "per" not in words


def advice_on(formula: Formula, values: Mapping[str, Variable]) -> list[Note]:
    """Notes on operations that changed nothing, and on covariates that look like codes for groups."""
    notes = [note("formula", message) for message in formula.idle]
    nodes = formula.variables
    # One who writes `I(dose^2)` beside `dose`, or `(day | subject)`, knows that it is a number.
    computed = {
        part.name for node in nodes.values() for part in node.walk() if isinstance(part, tree.Name) and part is not node
    } | {name for term in formula.groups for name in term.slopes.columns}
    for text, node in nodes.items():
        value = values[text]
        plain = isinstance(node, tree.Name) and node.name not in computed
        if plain and not isinstance(value, Factor) and (message := _on_codes(text, value[:, 0])):
            notes.append(note("factor", message))
    return notes


def _on_codes(text: str, x: Floats) -> str | None:
    """Advice, if a covariate's values look like codes for groups. With two of them, a factor fits alike."""
    name, first = text.strip("`"), x[:1000]
    suspect = names_labels(name) or np.abs(first).min() >= _BARCODE or len(set(first.tolist())) <= FEW_VALUES
    if not suspect or np.any(x != np.floor(x)) or (count := len(np.unique(x))) < 3:
        return None
    repeated = count <= len(x) // 2
    if count <= FEW_VALUES and repeated:
        found = f"`{name}` has only {count} whole values and is fitted as a straight line"
        subjects = f", or `(1 | {text})` if they are subjects" if names_labels(name) else ""
        return f"{found}; if they are groups, write `factor({text})`{subjects}"
    if names_labels(name) or (repeated and np.abs(x).min() >= _BARCODE):
        cure = f"write `(1 | {text})` instead" if count < len(x) else "leave it out"
        return (
            f"`{name}` looks like an ID, with {count:,} values, and is fitted as a straight line; if it is one, {cure}"
        )
    return None
