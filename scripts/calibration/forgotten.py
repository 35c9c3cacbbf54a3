"""Whether `grouped` speaks when groups are left out of the model, and keeps quiet when there are none."""

import numpy as np

import lapdsl

from .report import Report, Target
from .studies import ERRORS, RUNS, stream

SUBJECTS, ROWS = 20, 4
_LABEL_LEVELS = (5, 8, 10, 20, 40)


def forgotten(report: Report) -> None:
    title = f"Groups left out: {SUBJECTS} subjects × {ROWS} rows, half the variance between them, five unrelated labels"
    labels = ("true nulls rejected", "with no note (≤ 0.065)", "`grouped` on independent rows (≤ 0.02)")
    report.table(title, "law", "errors", *labels, "met")
    runs, subject = report.runs(RUNS), np.repeat(np.arange(SUBJECTS), ROWS)
    for law, errors in (("auto", "Laplace"), ("auto", "normal"), ("normal", "normal")):
        rng, found = stream("forgotten", law, errors), []
        noise = ERRORS[errors](rng, (runs, len(subject)))
        for own in noise / noise.std():
            labels_of = {f"label{count}": rng.permutation(len(subject)) % count for count in _LABEL_LEVELS}
            data = {name: codes.astype(str) for name, codes in labels_of.items()} | {"arm": subject % 2}
            script = f"noise {law}; compare y ~ 1, y ~ arm"
            grouped = lapdsl.run(script, data | {"y": own + rng.normal(size=SUBJECTS)[subject], "who": subject})[-1]
            alone = lapdsl.run(script, data | {"y": own})[-1]
            rejects = grouped.rows[-1]["p_value"] < 0.05
            found.append((rejects, rejects and not _warns(grouped), _warns(alone)))
        shares = np.mean(found, axis=0)
        met = Target(high=0.065).met(shares[1], 0, runs) and Target(high=0.02).met(shares[2], 0, runs)
        report.line(f"`{law}`", errors, *(f"{share:.3f}" for share in shares), report.verdict(met))


def _warns(result: lapdsl.Result) -> bool:
    return any(entry["code"] == "grouped" for entry in result.notes)


SECTIONS = {"forgotten": forgotten}
