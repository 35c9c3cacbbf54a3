"""Save handouts, answers and sessions with release 0.2.0 (commit a510816), and record its marks and numbers.

Run it with that release on Python's path, in this folder.
"""

import json
import subprocess
import sys
from pathlib import Path

from lapdsl.teaching.attempt import Attempt
from lapdsl.teaching.exercise import load

import lapdsl
from lapdsl.teaching import grade

TEST = "fit y ~ treatment; compare y ~ 1"
H19 = "fit CpG13 ~ parity; compare ~ 1"
ACID = ["fit stack.loss ~ Acid.Conc.; anova", "fit stack.loss ~ .; drop1"]
BIRDS = [
    "fit body_mass_g ~ species * sex; drop1",
    'where species == "Gentoo"; factor year; fit bill_length_mm ~ sex + year; drop1',
]
THREE = [TEST, "compare ~ 1 test=exact draws=999", "compare ~ 1 test=rank", "answer rank {p_value}"]
GROUPS = ["fit y ~ group; anova", "answer p {p_value}"]
DOSES = [*GROUPS, "answer clear yes", "confint", "answer upper {upper}", "summary", "answer se {se}"]
WEEDS = ["noise poisson; fit weeds ~ treated; drop1", "answer lessens yes", "noise laplace; fit weeds ~ treated"]
# A key in braces stands for the last result's number, which the student copies to three digits.
WORK = {
    "1-mean-or-median": {"ada": ["fit foodexp ~ 1", "noise normal; fit foodexp ~ 1"], "ben": ["fit foodexp ~ 1"]},
    "2-first-comparison": {"ada": [f"noise normal; {TEST}", f"noise p=53.41 q=0.0314; {TEST}"], "ben": [TEST]},
    "3-null-model": {"ada": [*ACID, "answer adds no"], "ben": [*ACID, "answer adds yes"], "cho": ACID},
    "4-factors-and-interactions": {"ada": [*BIRDS, "answer years {p_value}"], "ben": [*BIRDS, "answer years 0.5"]},
    "5-your-own-study": {"Ada Lovelace": THREE, "Zoë Ng": THREE, "李明": THREE[:2]},
    "6-h19": {
        "ada": [
            f"noise p=75.53 q=0.4999; {H19}",
            "compare ~ 1 test=permutation draws=999",
            "answer shuffled {p_value}",
            f"noise laplace; {H19}",
        ],
        "ben": [f"noise p=75.53 q=0.4999; {H19}", "plot"],
    },
    "doses": {"Ada Lovelace": DOSES, "Zoë Ng": DOSES, "o'brien-2": [GROUPS[0], "answer p 0.5; answer clear yes"]},
    "weeds": {
        "ada": [*WEEDS, "compare ~ 1", "answer second {robust_p_value}"],
        "ben": [*WEEDS, "compare ~ 1", "answer second 0.001"],
    },
    "agreeing": {"Ada Lovelace": GROUPS, "Zoë Ng": GROUPS, "李明": GROUPS},
}
SESSIONS = {
    "medians.lap": "data penguins; where !is.na(sex); m <- fit body_mass_g ~ species + sex; drop1; confint; means sex",
    "h19.lap": f"data h19; noise p=75.53 q=0.4999; {H19}; compare ~ 1 test=permutation draws=199",
    "weeds.lap": 'data "counts.csv"; noise poisson; fit weeds ~ treated; summary; '
    "noise normal; fit weeds ~ treated; anova",
}


def answer_of(handout, student, lines):
    """The text that the student hands in, and their data."""
    attempt = Attempt(load(handout), student)
    data = attempt.interpreter.state.table
    for line in lines:
        last = attempt.interpreter.state.last
        keys = last.info | last.rows[-1] if last and last.rows else {}
        typed = line.format(**{key: f"{value:.3g}" for key, value in keys.items() if isinstance(value, float)})
        attempt.interpreter.execute(typed, lambda *_: None)
    return attempt.answer_text(), data


def store(name, entries):
    lines = ",\n".join(json.dumps(entry, ensure_ascii=False) for entry in entries)
    Path(name).write_text(f"[\n{lines}\n]\n", encoding="utf-8")


answers = []
for name, students in WORK.items():
    exercise, handout = f"{name}.exercise", f"{name}.handout"
    subprocess.run([sys.executable, "-m", "lapdsl", "learn", exercise, "--handout", handout], check=True)
    for student, lines in students.items():
        text, data = answer_of(handout, student, lines)
        (row,) = grade(exercise, {student: text}).rows
        entry = {"exercise": exercise, "file": f"{student.replace(' ', '_')}.lap", "text": text}
        entry |= {key: row[key] for key in ("points", "out_of", "passed")}
        answers.append(entry | ({"y": data.columns["y"].values.tolist()} if row["drawn_for"] else {}))
store("answers.json", answers)

sessions = []
for file, script in SESSIONS.items():
    results = lapdsl.run(f'{script}; save "{file}"')[:-1]
    keys = ("estimate", "se", "lower", "upper", "statistic", "p_value")
    tables = [[{key: row[key] for key in keys if key in row} for row in result.rows] for result in results]
    sessions.append({"file": file, "kinds": [result.kind for result in results], "tables": tables})
store("sessions.json", sessions)
