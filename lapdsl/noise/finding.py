"""What a check found. It is defined at this level because each law checks its own fits."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple


class Finding(NamedTuple):
    """The outcome of the `Check` with this name. If it `failed`, the check's sentence becomes a note.

    A law reports on a batch of k fits, so `failed` and each fact may be an array (k,). The fields from `words` on
    are for a row of the `check` statement.
    """

    check: str
    failed: Any = None  # None if the finding only informs
    facts: Mapping[str, Any] = {}  # what the sentence's blanks are filled in with
    words: str = ""  # what the statistic is
    statistic: float = math.nan
    p_value: float = math.nan
    rows: Sequence[int] = ()  # of the table
    info: Mapping[str, Any] = {}  # for the result's own
    left_out: str = ""  # why the check cannot be made
