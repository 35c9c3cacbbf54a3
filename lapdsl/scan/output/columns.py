"""Every site's row: as columns, and as a result's rows."""

from collections.abc import Sequence
from operator import itemgetter
from typing import Any

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.inference.fdr import benjamini_hochberg, family_wise
from lapdsl.scan.engine import Scanned
from lapdsl.scan.output.files import Columns
from lapdsl.scan.reading.annotation import Annotation
from lapdsl.scan.reading.positions import Positions
from lapdsl.scan.records import STATUS_NAMES

KEYS = (
    "response", "exposure", "contrast", "n", "term", "estimate", "se", "lower", "upper", "delta", "df", "statistic",
    "p_value", "fdr", "adjusted_p_value", "status",
)  # fmt: skip


def key_of(name: str) -> str:
    """The key of an annotation's column."""
    return f"{name}_" if name in KEYS else name


def columns_of(scanned: Scanned, coefficients: Sequence[str]) -> Columns:
    """What the test of one hypothesis says of each site."""
    records, terms = scanned.records, np.array([*coefficients, ""], dtype=object)
    return {
        "response": records.names if isinstance(records.names, Positions) else np.array(records.names, dtype=object),
        "term": records.column(lambda rows: terms[np.where(np.isnan(rows["estimate"]), -1, rows["term"])]),
        "lower": records.column(lambda rows: rows["estimate"] - rows["margin"]),
        "upper": records.column(lambda rows: rows["estimate"] + rows["margin"]),
        "df": records.column(lambda rows: np.where(rows["status"], np.nan, rows["df"])),
        "status": records.column(lambda rows: STATUS_NAMES[rows["status"]]),
        **{key: records.column(itemgetter(key)) for key in ("n", "estimate", "se", "statistic", "p_value")},
        **({"delta": records.column(itemgetter("delta"))} if scanned.plan.has_delta else {}),
    }


def completed(columns: Columns, annotation: Annotation | None, adjust: str | None) -> Columns:
    """The columns in their order, with the P values corrected over all the rows, and with each row's annotation."""
    made = columns | {"fdr": benjamini_hochberg(columns["p_value"][:])}
    if adjust:
        made["adjusted_p_value"] = family_wise(columns["p_value"][:], adjust)
    annotated = {key_of(name): values for name, values in (annotation.columns if annotation else {}).items()}
    return {key: made[key] for key in KEYS if key in made} | annotated


def rows_of(columns: Columns, sites: Ints) -> list[dict[str, Any]]:
    """Some sites' rows. Missing text is None, and a whole df or position is an int."""

    def plain(key: str, values: list[Any]) -> list[Any]:
        if key == "df" or key not in KEYS:
            values = [int(value) if isinstance(value, float) and value.is_integer() else value for value in values]
        return [None if value == "" else value for value in values]

    lists = [plain(key, values[sites].tolist()) for key, values in columns.items()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
