"""Every site's row: as columns, and as a result's rows."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.scan.findings import STATUS_NAMES
from lapdsl.scan.output import Columns
from lapdsl.scan.reading.annotation import Annotation
from lapdsl.scan.run import Scanned

KEYS = ("response", "n", "estimate", "df", "statistic", "p_value", "fdr", "status")
FURTHER_KEYS = ("term", "se", "lower", "upper", "delta")  # these follow the annotation's


def key_of(name: str) -> str:
    """The key of an annotation's column."""
    return f"{name}_" if name in KEYS else name


def further_key(name: str, annotation: Annotation | None) -> str:
    """One of FURTHER_KEYS gives way to an annotation's column of that name, on which a script may rely."""
    return f"{name}_" if annotation and name in annotation.columns else name


def columns_of(scanned: Scanned, annotation: Annotation | None, coefficients: Sequence[str]) -> Columns:
    records = scanned.found.records
    estimate = records["estimate"]
    made = {
        "response": np.array(scanned.found.names, dtype=object),
        "df": np.where(records["status"], np.nan, records["df"]),
        "fdr": scanned.fdr,
        "status": STATUS_NAMES[records["status"]],
    }
    further = {
        "term": np.array([*coefficients, ""], dtype=object)[np.where(np.isnan(estimate), -1, records["term"])],
        "se": records["se"],
        "lower": estimate - records["margin"],
        "upper": estimate + records["margin"],
    }
    if scanned.plan.anchors:
        further["delta"] = records["delta"]
    columns = {key: made[key] if key in made else records[key] for key in KEYS}
    annotated = {key_of(name): values for name, values in (annotation.columns if annotation else {}).items()}
    return columns | annotated | {further_key(name, annotation): values for name, values in further.items()}


def rows_of(columns: Columns, sites: Ints) -> list[dict[str, Any]]:
    def plain(key: str, value: Any) -> Any:
        may_be_whole = key == "df" or key not in KEYS + FURTHER_KEYS
        if may_be_whole and isinstance(value, float) and value.is_integer():
            return int(value)
        return None if value == "" else value

    lists = [[plain(key, value) for value in values[sites].tolist()] for key, values in columns.items()]
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]
