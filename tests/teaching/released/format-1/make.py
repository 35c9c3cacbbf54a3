"""Save answers and a session with the first release (commit 47ee14c), and record its marks, data and numbers.

Run it with that release on Python's path, in this folder.
"""

import json
import subprocess
import sys
from pathlib import Path

import lapdsl
from lapdsl.teaching import grade

TEST = "fit y ~ treatment; compare y ~ 1"
H19 = "fit CpG13 ~ parity; compare ~ 1"
THREE = [TEST, "compare ~ 1 test=exact draws=999", "compare ~ 1 test=rank"]
WORK = {
    "1": {"ada": ["noise normal; fit foodexp ~ 1", "noise laplace; fit foodexp ~ 1"], "ben": ["fit foodexp ~ 1"]},
    "2": {"ada": [f"noise normal; {TEST}", "explain", f"noise p=53.41 q=0.0314; {TEST}"], "ben": [TEST]},
    "3": {"ada": ["fit stack.loss ~ Acid.Conc.; anova", "fit stack.loss ~ .; drop1"]},
    "4": {
        "ada": [
            "fit body_mass_g ~ species * sex; drop1",
            'where species == "Gentoo"; factor year; fit bill_length_mm ~ sex + year; drop1',
        ]
    },
    "5": {"Ada Lovelace": THREE, "Zoë Ng": THREE, "李明": THREE[:2]},
    "6": {
        "ada": [f"noise p=75.53 q=0.4999; {H19}", "compare ~ 1 test=permutation draws=999", f"noise laplace; {H19}"],
        "ben": [f"noise p=75.53 q=0.4999; {H19}", "plot"],
    },
    "doses": {
        "Ada Lovelace": ["fit y ~ group; anova; means pairs=true"],
        "o'brien-2": ["fit y ~ group; anova"],
    },
}


def learn(exercise, student, lines):
    command = [sys.executable, "-m", "lapdsl", "learn", exercise, "--student", student]
    return subprocess.run(command, input="\n".join(lines), capture_output=True, encoding="utf-8", check=True).stdout


record = []
for name, students in WORK.items():
    (exercise,) = (path.name for path in Path().glob(f"{name}*.exercise"))
    for student, lines in students.items():
        file = Path(f"{student.replace(' ', '_')}.lap")
        learn(exercise, student, [*lines, f'submit "{file}"'])
        (row,) = grade(exercise, [file]).rows
        entry = {"exercise": exercise, "file": file.name, "text": file.read_text(encoding="utf-8")}
        entry |= {key: row[key] for key in ("points", "out_of", "passed")}
        if name in ("5", "doses"):
            from lapdsl.teaching.exercise import load
            from lapdsl.teaching.work import set_up

            entry["y"] = set_up(load(exercise), student).start.table.columns["y"].values.tolist()
        record.append(entry)
        file.unlink()
lines = ",\n".join(json.dumps(entry, ensure_ascii=False) for entry in record)
Path("answers.json").write_text(f"[\n{lines}\n]\n", encoding="utf-8")

results = lapdsl.run(f'data sim1; {TEST}; confint; noise p=53.41 q=0.0314; {TEST}; save "sim1.lap"')[:-1]
keys = ("estimate", "se", "lower", "upper", "statistic", "p_value")
tables = [[{key: row[key] for key in keys if key in row} for row in result.rows] for result in results]
session = {"file": "sim1.lap", "kinds": [result.kind for result in results], "tables": tables}
Path("sessions.json").write_text(f"[\n{json.dumps(session)}\n]\n", encoding="utf-8")
