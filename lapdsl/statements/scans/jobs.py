"""The scan of each hypothesis: what the options make of it, and how those of a panel follow one another."""

from collections.abc import Iterator
from contextlib import nullcontext
from typing import NamedTuple

from lapdsl.errors import LapError
from lapdsl.models.setting import Setting
from lapdsl.runtime.call import Call
from lapdsl.scan.engine import ScanTest, scan
from lapdsl.scan.output.answer import Answer, answer_of
from lapdsl.scan.output.heading import Description
from lapdsl.scan.panel.hypotheses import Hypothesis, Panel
from lapdsl.scan.panel.merging import merged
from lapdsl.scan.panel.samples import held, is_small, on_rows
from lapdsl.scan.question import question_of
from lapdsl.scan.sources import Origin
from lapdsl.scan.work import Plan
from lapdsl.statements.scans.choice import chosen_scan
from lapdsl.watch import unlabelled


class Job(NamedTuple):
    """The scan of one hypothesis, checked and ready to run."""

    asked: Description
    plan: Plan
    test: ScanTest
    workers: int | None
    cluster: str | None

    def answer(self, first: bool = True) -> Answer:
        """`first` says whether no other hypothesis of its panel has been scanned yet."""
        asked = self.asked
        source, among = asked.sites.regions or asked.sites.source, len(asked.panel.hypotheses) if asked.panel else 1
        scanned = scan(self.plan, source, self.test, asked.request, self.workers, self.cluster, among)
        return answer_of(asked, scanned, first)


def job_of(
    call: Call, setting: Setting, hypothesis: Hypothesis, sites: Origin, regions: str | None, panel: Panel | None = None
) -> Job:
    """`regions` says how the sites were joined, if they were. Their means have been read and transformed already."""
    options, sites = call.options, on_rows(sites, hypothesis.rows)
    question = question_of(setting, hypothesis, call.span("each" if options["each"] else "drop"), options["contrast"])
    models, test, request = chosen_scan(call, question, sites)
    anchors = question.anchors if sites.mvalues else None
    plan = Plan(models, sites.mvalues and not regions, bool(regions) or not sites.logs, anchors)
    shown, adjust = (options["top"], options["to"], options["strata"]), options["adjust"]
    asked = Description(setting, question, sites, *shown, request, regions, None if adjust == "none" else adjust, panel)
    return Job(asked, plan, test, options["workers"], options["cluster"])


def panel_answer(call: Call, setting: Setting, panel: Panel, regions: str | None) -> Answer:
    """Scan each hypothesis just as it would be alone, with the same random draws, and merge the answers."""
    sites = held(panel.sites)

    def outcomes() -> Iterator[Answer | LapError]:
        first = True
        for hypothesis in panel.hypotheses:
            try:
                job = job_of(call, setting, hypothesis, sites, regions, panel)
            except LapError as error:
                yield error.with_traceback(None)  # whose frames would keep the model's arrays
                continue
            with unlabelled() if is_small(sites) else nullcontext():  # then progress is counted in hypotheses
                answer = job.answer(first)
            first = False
            yield answer

    return merged(panel, outcomes())
