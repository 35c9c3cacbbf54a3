"""What single cells look like: the vocabulary behind the reader's guesses."""

import re

MISSING = ("", "NA")
MISSING_NUMBER = ("NaN", "nan", "NAN", "#N/A", "#n/a", ".", "n/a", "N/A", "N/a", "na", "<NA>")

_NO_VALUE = (
    r"[<>≤≥].*|#.*[!?]|#nv|[-–—?*.]+|n\.? ?[ad]\.?|n/[ad]|nan|null|none|missing|b[dq]l|lo[dq]|bloq|failed|error|unknown"
    r"|undetermined|not (?:detected|done|available|measured)"
)
_BASE_UNIT = (
    r"(?:[fpnµμumcdkMG]?(?:g|m|[lL]|s|mol|M|Hz|Pa|J|W|V|I?U|Da|bp|cal|Eq)|[kMG]b|°[CF]?|deg ?[CF]?|K|h|hrs?|d|yrs?|min"
    r"|sec|%|‰|pp[mb]|[br]pm|mmHg|lbs?|oz|ft|ha|a\.?u\.?|AU|R[FL]U|CFU|USD|EUR|GBP|[$€£¥]"
    r"|(?i:(?:unit|year|month|week|day|hour|minute|second|gram|cell|count|read|metre|meter)s?"
    r"|percent|proportion|fraction|ratio|score|copies))(?:\^?-?[123]|[²³]|⁻[¹²³])?"
)
_UNIT = rf"(?:(?:[x×]?10\^?\d+|1)?/)?{_BASE_UNIT}(?:[/·* ]{_BASE_UNIT})*"
_TOTAL_OR_AVERAGE = (
    r"(?:.* )?(?:sub-?)?totals?(?: .*)?|sum|summe|gesamt(?:summe|ergebnis)?|somme|suma|totaal|totale|合计|合計|итого"
    r"|mean|average|avg|mittelwert|moyenne|median"
)
_SUMMARY = rf"{_TOTAL_OR_AVERAGE}|sd|std|st\.? ?dev|sem|min|max|minimum|maximum|count"


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number in anybody's spelling."""
    number = r"[-+−–]?[$€£]?(?:\d+(?:[.,'’ \u00a0\u202f]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+−]?\d+)?\s?[%€]?|-?[Ii]nf"
    return len(cell) < 100 and re.fullmatch(number, cell) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is a usual way to write a missing number."""
    return cell in MISSING or cell in MISSING_NUMBER


def stands_for_number(cell: str) -> bool:
    """Whether a cell is what people type where they have no number: `<0.01`, `n.d.`, `#DIV/0!`."""
    return re.fullmatch(_NO_VALUE, cell[:100], re.IGNORECASE) is not None


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit, such as `mg/L`, or anything but a number in brackets."""
    return len(cell) < 40 and re.fullmatch(rf"[(\[](?![-<>\d.,]+.$).*[)\]]|(?:in )?{_UNIT}", cell) is not None


def is_summary(cell: str) -> bool:
    """Whether a cell is the label of a row of totals, means or the like."""
    return len(cell) < 40 and re.fullmatch(_SUMMARY, cell.rstrip(":.= "), re.IGNORECASE) is not None


def is_total_or_average(cell: str) -> bool:
    """Whether a cell labels a row of totals, means or medians, and not one of SDs or the like."""
    return is_summary(cell) and re.fullmatch(_TOTAL_OR_AVERAGE, cell.rstrip(":.= "), re.IGNORECASE) is not None


def is_rule(cells: list[str]) -> bool:
    """Whether a row is only drawn: dashes under a header, or a code fence."""
    drawn = r"[-=:+|_ ]*[-=_]{3}[-=:+|_ ]*|```\w*"
    return len(cells[0]) < 1000 and re.fullmatch(drawn, "".join(cells[:9])[:200].strip()) is not None


def pattern_of(cell: str) -> str:
    """A cell with its digits blanked, so that `mouse7` and `mouse12` are alike."""
    return re.sub(r"\d+", "0", cell)
