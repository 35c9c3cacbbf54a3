"""The text around a scan's table."""

from typing import Any, NamedTuple

from lapdsl.models.setting import Setting
from lapdsl.result import Heading
from lapdsl.scan.engine import Request, Scanned
from lapdsl.scan.output.columns import key_of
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

    @property
    def unit(self) -> str:
        return "region" if self.regions else "site"


def above(asked: Description, scanned: Scanned, info: dict[str, Any]) -> tuple[str, ...]:
    plan, account = scanned.plan, scanned.account
    setting, question, sites = asked[:3]
    formula, dropped = question.matrix.formula, question.dropped
    names, strata = question.coefficients, asked.strata
    how = f" ({'; '.join(sites.logs[0].how)})" if sites.logs and sites.logs[0].how else ""
    lines = [f"Data: {sites.name}{how}, {counted(info['n'], 'sample')}" + (", as M values" if plan.anchors else "")]
    lines += [f"Regions: {asked.regions}; each is the mean of its sites"] if asked.regions else []
    lines += [f"Noise: {account.noise}", *setting.heading, *account.lines]
    draws = f", {info['draws']:,} draws {account.draws}" if "draws" in info else ""
    test = f"{scanned.test.name} within {strata}" if strata else scanned.test.name
    tested = listing(names if question.contrasts else [term.label for term in dropped])
    latent = f", with {counted(info['latent'], 'latent factor')}" if "latent" in info else ""
    lines.append(f"Test: {test}{draws}; of {tested} in `{formula.text}`{latent}")
    if len(names) > 1:
        lines.append(f"Estimate: the largest in size of {listing(names, most=6)}")
    elif names:
        lines.append(f"Estimate: {listing(names)}")
    return tuple(lines)


def headings(
    asked: Description, scanned: Scanned, annotation: Annotation | None, with_status: bool
) -> tuple[Heading, ...]:
    return (
        Heading("response", asked.unit.capitalize(), "text"),
        *(Heading(key_of(key), key, "text") for key in (annotation.shown if annotation else ())),
        Heading("n", "n", "count"),
        *([Heading("term", "Term", "text")] if len(asked.question.coefficients) > 1 else []),
        Heading("estimate", "Estimate"),
        Heading("se", "SE"),
        *([Heading("delta", "Delta")] if scanned.plan.has_delta else []),
        Heading("df", "Df", "count"),
        Heading("statistic", scanned.account.statistic),
        Heading("p_value", "P", "p"),
        Heading("fdr", "FDR", "p"),
        *([Heading("status", "Status", "text")] if with_status else []),
    )


def below(asked: Description, info: dict[str, Any], rows: int) -> tuple[str, ...]:
    tested = info["tested"]
    lines = [f"{info['significant']:,} of {counted(tested, asked.unit)} tested found at 5 % FDR (Benjamini-Hochberg)."]
    if tested >= MANY:
        lines.append(f"Inflation factor: {info['inflation']:.2f}")
    if asked.to:
        lines.append(f'Every {asked.unit} is in "{asked.to}".')
    elif rows < info["sites"]:
        lines.append(f'These are the top {rows:,}; `to="sites.csv"` writes every {asked.unit}.')
    return tuple(lines)
