"""The text around a scan's table."""

from typing import Any, NamedTuple

from lapdsl.inference.moderation.learned import LearnedForm
from lapdsl.models.setting import Setting
from lapdsl.result import Heading
from lapdsl.scan.columns import further_key, key_of
from lapdsl.scan.question import Question
from lapdsl.scan.reading.annotation import Annotation
from lapdsl.scan.sources import Origin
from lapdsl.scan.work import Plan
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
    test_given: bool
    rank: int  # of the larger model, before any latent factors
    regions: str | None = None  # how the sites were joined, if they were

    @property
    def unit(self) -> str:
        return "region" if self.regions else "site"


def _noise(plan: Plan, info: dict[str, Any]) -> str:
    law = plan.models.law
    if not plan.moderated:
        return law.describe()
    shape = info["shape"] if law.additive else f"{law.name}, {law.link.name} link"
    if "draws" in info:
        shape += ", learned from the sites"
    elif law.additive and not law.least_squares:
        few = plan.models.structure.plain
        shape += " (the study is too small to learn a shape from)" if few else " (as always with groups or spread)"
    borrowed = f"; each {'scale' if law.additive else 'dispersion'} is moderated"
    if "prior_df" not in info:
        return shape + borrowed
    return f"{shape}{borrowed} by a prior of {info['prior_df']:.3g} df" + (
        " that follows the mean" if info["trend"] else ""
    )


def above(asked: Description, plan: Plan, info: dict[str, Any]) -> tuple[str, ...]:
    setting, question, sites = asked[:3]
    formula, dropped = question.matrix.formula, question.dropped
    names, strata = question.coefficients, asked.strata
    how = f" ({'; '.join(sites.logs[0].how)})" if sites.logs and sites.logs[0].how else ""
    lines = [f"Data: {sites.name}{how}, {counted(info['n'], 'sample')}" + (", as M values" if plan.anchors else "")]
    lines += [f"Regions: {asked.regions}; each is the mean of its sites"] if asked.regions else []
    lines += [f"Noise: {_noise(plan, info)}", *setting.heading]
    draws = f", {info['draws']:,} draws{' in all' if plan.test.pools else ' at each site'}" if "draws" in info else ""
    test = f"{plan.test.name} within {strata}" if strata else plan.test.name
    tested = listing(names if question.contrasts else [term.label for term in dropped])
    latent = f", with {counted(info['latent'], 'latent factor')}" if plan.latent else ""
    lines.append(f"Test: {test}{draws}; of {tested} in `{formula.text}`{latent}")
    if len(names) > 1:
        lines.append(f"Estimate: the largest in size of {listing(names, most=6)}")
    elif names:
        lines.append(f"Estimate: {listing(names)}")
    return tuple(lines)


def headings(asked: Description, plan: Plan, annotation: Annotation | None, with_status: bool) -> tuple[Heading, ...]:
    law = plan.models.law
    name = plan.test.heading(law, law.parameters().get(law.scale_name) is None)
    if plan.form:
        name = "Chisq" if isinstance(plan.form, LearnedForm) else "F"
    return (
        Heading("response", asked.unit.capitalize(), "text"),
        *(Heading(key_of(key), key, "text") for key in (annotation.shown if annotation else ())),
        Heading("n", "n", "count"),
        *([Heading(further_key("term", annotation), "Term", "text")] if len(asked.question.coefficients) > 1 else []),
        Heading("estimate", "Estimate"),
        Heading(further_key("se", annotation), "SE"),
        *([Heading(further_key("delta", annotation), "Delta")] if plan.anchors else []),
        Heading("df", "Df", "count"),
        Heading("statistic", name),
        Heading("p_value", "P", "p"),
        Heading("fdr", "FDR", "p"),
        *([Heading("status", "Status", "text")] if with_status else []),
    )


def below(asked: Description, plan: Plan, info: dict[str, Any], rows: int) -> tuple[str, ...]:
    law, tested = plan.models.law, info["tested"]
    lines = [f"{info['significant']:,} of {counted(tested, asked.unit)} tested found at 5 % FDR (Benjamini-Hochberg)."]
    if tested >= MANY:
        lines.append(f"Inflation factor: {info['inflation']:.2f}")
    if info["scale_failed"] is not None:
        lines.append(f"Scale check: {100 * info['scale_failed']:.3g} % of sites fail it")
    elif law.density and tested and not plan.moderated and plan.models.structure.plain:
        lines.append(f"Scale check: no site can fail it, as each has its own estimate of {law.scale_name}")
    if asked.to:
        lines.append(f'Every {asked.unit} is in "{asked.to}".')
    elif rows < info["sites"]:
        lines.append(f'These are the top {rows:,}; `to="sites.csv"` writes every {asked.unit}.')
    return tuple(lines)
