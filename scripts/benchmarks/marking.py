"""`lapdsl grade` on Moodle's zip and worksheet, for classes of growing size.

The exercise is the course's fifth: each student has data of their own, and makes three tests, one with 999 draws. A
third of the class use the wrong law. Times are CPU seconds of the command and its worker; the start-up is that of a
class of one.
"""

import csv
import resource
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

COMMAND = "grade 5 answers.zip --roster book.csv --to out.csv"
WORK = "fit y ~ treatment; compare ~ 1; compare ~ 1 test=permutation draws=999; compare ~ 1 test=rank"


def seconds(size: int) -> float:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        rows = ['Identifier,"Full name",Status,Grade,"Maximum Grade","Feedback comments"']
        with zipfile.ZipFile(folder / "answers.zip", "w") as answers:
            for at in range(size):
                rows.append(f"Participant {at},Student {at},Submitted,,3.00,")
                law = "normal" if at % 3 == 2 else "auto"
                script = f"noise {law}; {WORK}; answer rank p_value"
                answers.writestr(f"Student {at}_{at}_assignsubmission_file/work.lap", script)
        (folder / "book.csv").write_text("\n".join(rows))
        command = [sys.executable, "-m", "lapdsl", *COMMAND.split()]
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        spent = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
        grades = [row["Grade"] for row in csv.DictReader((folder / "out.csv").read_text().splitlines())]
    assert grades == ["2.00" if at % 3 == 2 else "3.00" for at in range(size)]
    return spent


def measure(scale: float) -> Iterator[tuple[str, str]]:
    start = seconds(1)
    for size in (max(2, round(full * scale)) for full in (75, 150, 300, 600)):
        spent = seconds(size)
        each = 1000 * (spent - start) / (size - 1)
        yield f"marking a class of {size}", f"{spent:.1f} s: {start:.1f} s to start, and {each:.0f} ms an answer"
