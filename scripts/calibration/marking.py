"""How often a right answer fails and a mistaken one passes, among the answers of tests/helpers/respelling.py."""

import sys
from collections import Counter
from pathlib import Path

from .report import Report

RESPELLINGS, REPEATS = 200, 10  # of each exercise's solution, and of each mistake in each part


def marking(report: Report) -> None:
    sys.path.append(str(Path(__file__).parents[2] / "tests" / "helpers"))
    from respelling import TASKS, trial

    headings = "right answers", "failed", "kinds of mistake", "mistaken answers", "passed", "met"
    report.table("Made-up answers, each marked against its exercise", "exercises", *headings)
    course = [task for task in TASKS if isinstance(task.source, int)]
    repeats = max(1, round(REPEATS * report.share))
    for name, tasks in (("of the course", course), ("others", TASKS[len(course) :])):
        counts, kinds = Counter(), set()
        for seed, task in enumerate(tasks):
            for outcome in trial(task, report.runs(RESPELLINGS), repeats, seed):
                right = outcome.mistake is None
                counts[right, outcome.passed] += 1
                kinds |= {outcome.mistake} - {None}
                if right != outcome.passed:
                    print(f"{outcome.mistake or 'right'}: {outcome.script} {outcome.feedback}", file=sys.stderr)
        failed, passed = counts[True, False], counts[False, True]
        cells = counts[True, True] + failed, failed, len(kinds), counts[False, False] + passed, passed
        report.line(f"{len(tasks)} {name}", *cells, report.verdict(not failed and not passed))


SECTIONS = {"marking": marking}
