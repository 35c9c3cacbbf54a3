"""Save handouts, answers and sessions with release 0.3.0, and record its marks and numbers.

Run it with that release on Python's path, in this folder.
"""

import json
import subprocess
import sys
from pathlib import Path

import lapdsl
from lapdsl.teaching import grade
from lapdsl.teaching.exercises.attempt import Attempt
from lapdsl.teaching.exercises.file import load

THREE = ["fit y ~ treatment; compare y ~ 1", "compare ~ 1 test=permutation draws=999", "compare ~ 1 test=rank"]
GROUPS = ["fit y ~ group; anova", "answer p {p_value}"]
# A key in braces stands for the last result's number, which the student copies to three digits.
WORK = {
    "5-your-own-study": {"Ada Lovelace": [*THREE, "answer rank {p_value}"], "李明": THREE},
    "doses": {"Ada Lovelace": [*GROUPS, "answer clear yes"], "Zoë Ng": GROUPS},
    "plots": {"ada": ["t.test(yield ~ treated)"], "ben": ["t.test(yield ~ treated, var.equal = TRUE)"]},
}
SESSIONS = {
    "birds.lap": "data penguins; where !is.na(sex); m <- fit body_mass_g ~ species + sex; drop1; means sex",
    "yields.lap": 'data "plots.csv"; t.test(yield ~ treated); '
    "noise laplace; fit yield ~ treated; compare ~ 1 test=permutation draws=199",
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
