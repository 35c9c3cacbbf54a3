"""Regions as BED, which genome browsers and bedtools read."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from lapdsl.files import replacing

_HIGHEST_SCORE = 1000  # that the format allows


def write_bed(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write the rows of `regions` in the order of their places, as BED's first six columns and with no header.

    A row's `start` and `end` are the positions of its first and last sites, counted from 1. BED counts from 0 and
    leaves its end out, so only the start changes. The name has the row's number, and the score is -10 log10 FDR.
    """
    lines = []
    for number, row in sorted(enumerate(rows, 1), key=lambda pair: (pair[1]["chr"], pair[1]["start"])):
        chromosome = re.sub(r"\s|^\W", "_", row["chr"])  # a space would split the line, and `#` make it a comment
        score = min(round(-10 * math.log10(max(row["fdr"], 1e-300))), _HIGHEST_SCORE)
        lines.append(f"{chromosome}\t{max(row['start'] - 1, 0)}\t{row['end']}\tregion_{number}\t{score}\t.\n")
    with replacing(path) as draft:
        draft.write_bytes("".join(lines).encode())
