"""Make a factor from labels, quickly even when a million of them are IDs."""

from collections.abc import Collection

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.levels import sort_levels
from lapdsl.data.table import Factor

_MANY_LABELS = 5_000  # more are worth sorting with NumPy
_LONGEST_ID = 64  # characters; NumPy pads every label to the longest


def factor_of(labels: list[str], index: Ints, missing: Collection[str] = ()) -> Factor:
    """The factor whose rows are `labels[index]`. A label may stand in the list twice."""
    if len(labels) > _MANY_LABELS and (factor := _factor_of_ids(labels, index, missing)):
        return factor
    levels = sort_levels(label for label in labels if label not in missing)
    code = {level: i for i, level in enumerate(levels)}
    return Factor(np.array([code.get(label, -1) for label in labels], dtype=np.int32)[index], tuple(levels))


def _factor_of_ids(labels: list[str], index: Ints, missing: Collection[str]) -> Factor | None:
    """The order of `sort_levels`, found by NumPy, for short ASCII labels; None for others."""
    if not all(map(str.isascii, labels)) or (longest := max(map(len, labels))) > _LONGEST_ID:
        return None
    kept = np.flatnonzero(~np.fromiter(map(missing.__contains__, labels), bool, len(labels)))
    texts = np.fromiter(labels, f"S{longest or 1}", len(labels))[kept]
    try:
        keys = [texts, texts.astype(float)]
        if not np.isfinite(keys[1]).all() or b"_" in texts.tobytes():
            return None
    except ValueError:
        small = sort_levels(chr(code).lower() for code in range(1, 128))
        weights = bytes([0, *(1 + small.index(chr(code).lower()) for code in range(1, 128))]).ljust(256)
        packed = texts.tobytes()
        keys = [np.frombuffer(key, texts.dtype) for key in (packed.swapcase(), packed.translate(weights))]
        del packed
    order = np.lexsort(keys)
    del keys
    texts, order = texts[order], kept[order]
    is_new = np.concatenate([[True], texts[1:] != texts[:-1]])
    del texts, kept
    codes = np.full(len(labels), -1, dtype=np.int32)
    codes[order] = np.cumsum(is_new, dtype=np.int32) - 1
    return Factor(codes[index], tuple(map(labels.__getitem__, order[is_new])))
