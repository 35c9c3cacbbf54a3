"""The scan of each hypothesis: what the options make of it, and where it runs."""

from collections.abc import Iterator
from typing import NamedTuple

from lapdsl.errors import LapError
from lapdsl.models.setting import Setting
from lapdsl.runtime.call import Call
from lapdsl.scan import executors
from lapdsl.scan.engine import SMALL, ScanTest, scan
from lapdsl.scan.output.answer import Answer, answer_of
from lapdsl.scan.output.heading import Description
from lapdsl.scan.panel.hypotheses import Hypothesis, Panel
from lapdsl.scan.panel.merging import merged
from lapdsl.scan.panel.samples import held, on_rows
from lapdsl.scan.question import question_of
from lapdsl.scan.sources import Origin
from lapdsl.scan.work import Plan
from lapdsl.statements.scans.choice import chosen_scan


class Job(NamedTuple):
    """The scan of one hypothesis, checked and ready to run."""

    asked: Description
    plan: Plan
    test: ScanTest
    workers: int | None
    cluster: str | None
    first: bool = True  # of its panel

    def answer(self) -> Answer:
        asked = self.asked
        source, among = asked.sites.regions or asked.sites.source, len(asked.panel.hypotheses) if asked.panel else 1
        scanned = scan(self.plan, source, self.test, asked.request, self.workers, self.cluster, among)
        return answer_of(asked, scanned, self.first)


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
    """Scan each hypothesis just as it would be alone, with the same random draws, and merge the answers.

    A matrix's blocks keep the threads busy, so its hypotheses take turns. A list is mostly one block, so if there is
    much to do, it is the hypotheses that are shared out.
    """
    sites = held(panel.sites)

    def jobs() -> Iterator[Job | LapError]:
        first = True
        for hypothesis in panel.hypotheses:
            try:
                job = job_of(call, setting, hypothesis, sites, regions, panel)
            except LapError as error:
                yield error.with_traceback(None)  # whose frames would keep the model's arrays
            else:
                yield job._replace(first=first)
                first = False

    if sites.logs or call.options["cluster"]:
        return merged(panel, (job.answer() if isinstance(job, Job) else job for job in jobs()))
    work = len(panel.hypotheses) * sites.source.sites * len(sites.rows)
    with executors.threads(1 if work <= SMALL / 8 else call.options["workers"]) as executor:
        return merged(panel, executors.in_order(executor, _on_one_thread, None, jobs()))


def _on_one_thread(_: None, job: Job | LapError) -> Answer | LapError:
    return job._replace(workers=1).answer() if isinstance(job, Job) else job
