"""The text around a scan's table."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from lapdsl.models.setting import Setting
from lapdsl.report.grid import SCREEN_ROWS
from lapdsl.result import Heading
from lapdsl.scan.engine import Request, Scanned
from lapdsl.scan.output.columns import key_of
from lapdsl.scan.panel.hypotheses import LABELS, Panel
from lapdsl.scan.question import Question
from lapdsl.scan.reading.annotation import Annotation
from lapdsl.scan.sources import Origin
from lapdsl.wording import counted, listing

MANY = 100  # sites, below which the inflation factor is mostly noise and is not printed


class Description(NamedTuple):
    """What was asked for."""

    setting: Setting
    question: Question
    sites: Origin
    top: int | None
    to: str | None
    strata: str | None
    request: Request
    regions: str | None = None  # how the sites were joined, if they were
    adjust: str | None = None  # `holm` or `bonferroni`
    panel: Panel | None = None  # if there is one, `question` and `sites` are those of one of its hypotheses

    @property
    def unit(self) -> str:
        return "region" if self.regions else "site"


def title(asked: Description, info: Mapping[str, Any]) -> str:
    exposures = asked.panel.exposures if asked.panel else []
    if not exposures:
        return f"Scan of {counted(info['sites'], asked.unit)}"
    return f"Scan of {counted(info['sites'], _response(asked))} and {counted(len(exposures), 'exposure')}"


def _response(asked: Description) -> str:
    """Beside exposures, a list's responses may be anything, and it may be the exposures that are sites."""
    return "response" if asked.panel and asked.panel.exposures and not asked.sites.logs else asked.unit


def of_data(asked: Description, info: Mapping[str, Any]) -> list[str]:
    """The heading's lines on what was read."""
    sites = asked.sites
    how = f" ({'; '.join(sites.logs[0].how)})" if sites.logs and sites.logs[0].how else ""
    lines = [f"Data: {sites.name}{how}, {counted(info['n'], 'sample')}" + (", as M values" if sites.mvalues else "")]
    return lines + ([f"Regions: {asked.regions}; each is the mean of its sites"] if asked.regions else [])


def of_test(asked: Description, scanned: Scanned, info: Mapping[str, Any]) -> tuple[str, ...]:
    """The heading's lines on how one hypothesis was tested. In a panel they speak of all, so as to be merged."""
    question, account, names = asked.question, scanned.account, asked.question.coefficients
    lines = [f"Noise: {account.noise}", *asked.setting.heading, *account.lines]
    draws = f", {info['draws']:,} draws {account.draws}" if "draws" in info else ""
    test = f"{scanned.test.name} within {asked.strata}" if asked.strata else scanned.test.name
    terms = listing(names if question.contrasts else [term.label for term in question.dropped])
    tested = asked.panel.in_words() if asked.panel else f"{terms} in `{question.matrix.formula.text}`"
    latent = f", with {counted(info['latent'], 'latent factor')}" if "latent" in info else ""
    lines.append(f"Test: {test}{draws}; of {tested}{latent}")
    if len(names) > 1:
        lines.append(f"Estimate: the largest in size of {'the terms' if asked.panel else listing(names, most=6)}")
    elif names and not asked.panel:
        lines.append(f"Estimate: {listing(names)}")
    return tuple(lines)


def has_own_term(row: Mapping[str, Any]) -> bool:
    """Whether the name of a panel's coefficient says more than the row's exposure and contrast do."""
    return row["term"] is not None and row["term"].strip("`") not in map(row.get, LABELS)


def headings(
    asked: Description, rows: Sequence[Mapping[str, Any]], annotation: Annotation | None, statistic: str
) -> tuple[Heading, ...]:
    """The columns that people are shown. One that would say nothing in these rows is left off."""
    keys = rows[0].keys() if rows else ()
    has_terms = any(map(has_own_term, rows)) if asked.panel else len(asked.question.coefficients) > 1
    return (
        Heading("response", _response(asked).capitalize(), "text"),
        *(Heading(key_of(key), key, "text") for key in (annotation.shown if annotation else ())),
        *(Heading(key, key.capitalize(), "text") for key in LABELS if key in keys),
        Heading("n", "n", "count"),
        *([Heading("term", "Term", "text")] if has_terms else []),
        Heading("estimate", "Estimate"),
        Heading("se", "SE"),
        Heading("lower", "Lower 95%"),
        Heading("upper", "Upper 95%"),
        *([Heading("delta", "Delta")] if "delta" in keys else []),
        *([Heading("df", "Df", "count")] if any(row["df"] not in (None, 1) for row in rows) else []),
        Heading("statistic", statistic),
        Heading("p_value", "P", "p"),
        Heading("fdr", "FDR", "p"),
        *([Heading("adjusted_p_value", asked.adjust.capitalize(), "p")] if asked.adjust else []),
        *([Heading("status", "Status", "text")] if any(row["status"] != "ok" for row in rows) else []),
    )


def below(asked: Description, info: Mapping[str, Any], shown: int, total: int) -> tuple[str, ...]:
    """The lines under a table that has `shown` of the scan's `total` rows."""
    tested, unit = info["tested"], "test" if asked.panel else asked.unit
    among = counted(tested, unit) + ("" if asked.panel else " tested")
    lines = [f"{info['significant']:,} of {among} found at 5 % FDR (Benjamini-Hochberg)."]
    if asked.adjust:
        method = f"{asked.adjust.capitalize()}'s method"
        lines.append(f"{info['adjusted_significant']:,} found at 5 % by {method}. The intervals are not adjusted.")
    if tested >= MANY:
        lines.append(f"Inflation factor: {info['inflation']:.2f}")
    if asked.to:
        lines.append(f'Every {unit} is in "{asked.to}".')
    elif shown < total:
        lines.append(f'These are the top {shown:,}; `to="sites.csv"` writes every {unit}.')
    if shown > SCREEN_ROWS and asked.top is None:
        lines.append("The rows are in the order typed; `top=20` gives those with the least P.")
    return tuple(lines)
