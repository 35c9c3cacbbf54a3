"""A noise law, and the checks of one, in words."""

from collections.abc import Iterator

import numpy as np

from lapdsl.explanation.words import fitting, number, p_is
from lapdsl.noise.law import Law
from lapdsl.result import Result

_DUPLICATES = {
    "deconvolve": "Each is taken as the difference of two errors, so the law is that of one measurement.",
    "scaled": "Their p was multiplied by √2, a rough way from a difference to one measurement.",
    "differences": "The law is that of the differences, which are wider than the errors of one measurement.",
}


def noise(result: Result, law: Law) -> Iterator[str]:
    """Explain a noise law: how it fits, how wide its errors are, and what it was estimated from."""
    info = result.info
    yield f"The law says how observations scatter about a model's fitted values: {law.describe()}. {fitting(law)}"
    if law.amendment and law.density:
        bound = f" No error may exceed B = {number(info['B'])}." if info["B"] else ""
        shape = "" if law.amendment.plain else ", amended by a shape g"
        size = "As p is not given, each fit estimates it, and tests allow for that."
        if (p := law.parameters()["p"]) is not None:
            half = float(law.density.tail_point(np.array([0.5]), p)[0])
            size = (
                f"With p = {number(p)}, half of the errors are within {number(half, 3)} of zero. As p is given, "
                f"P values rest on that{'' if law.trusted else ', unless the residuals are wider than it allows'}."
            )
        yield f"Its density falls off as exp(-p|error|){shape}: a sharp peak, and long tails.{bound} {size}"
    if "method" in info:
        source = "differences between duplicates" if info["method"] in _DUPLICATES else "errors"
        text = (
            f"It was estimated by maximum likelihood from {info['n']:,} {source}. {_DUPLICATES.get(info['method'], '')}"
        )
        if info.get("p_value") is not None:
            text = f"{text.rstrip()} The test of q = 0, that no amendment is needed, gives {p_is(info['p_value'])}."
        yield text.rstrip()
    yield "It holds for later fits. A model that is already fitted keeps its own law."


def check(result: Result, _: object) -> Iterator[str]:
    """Explain the table of `check`, and name the checks that failed."""
    yield (
        "Each row sets the residuals against one thing that the model assumes. A small P value says that residuals "
        "like these would be rare if the assumption held."
    )
    failed = [row for row in result.rows if row["passed"] is False]
    if failed:
        lines = [
            f"  `{row['check']}`" + ("" if row["p_value"] is None else f": {p_is(row['p_value'])}") for row in failed
        ]
        yield "\n".join(["These did not pass:", *lines])
    yield (
        f"{'For the others' if failed else 'No check failed, but'} a pass does not prove the assumption: with few rows "
        "the checks miss much, and they see rows that belong together only if some column marks them."
    )
