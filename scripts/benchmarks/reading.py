"""Load a CSV of a million rows and ten columns, beside data.table's fread.

Each side runs in a process of its own, which reads a small file first and then times only the load; ours includes
importing pyarrow. Processor time adds up all threads. Our peak memory is that of the whole process, Python and NumPy
included. The plain install is measured with pyarrow made unimportable.
"""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

OURS = """
import resource, sys, time
if sys.argv[2] == "plain":
    sys.modules["pyarrow"] = None
import lapdsl
lapdsl.Session("sim1").run("data")
start, used = time.perf_counter(), time.process_time()
rows = lapdsl.Session(sys.argv[1]).run("data")[-1].info["n"]
seconds, used = time.perf_counter() - start, time.process_time() - used
try:  # on Linux, ru_maxrss would start from the parent's peak
    peak = 1024 * next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
except OSError:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(rows, seconds, used, peak)
"""
THEIRS = """
suppressMessages(library(data.table)); setDTthreads(0)
d <- fread(text = "x,y\\n1,2")
t <- system.time(d <- fread(commandArgs(TRUE)[1])); cat(nrow(d), t[["elapsed"]], t[["user.self"]] + t[["sys.self"]])
"""

Maker = Callable[[np.random.Generator, int, int], list[str]]


def decimals(places: int) -> Maker:
    return lambda rng, start, n: [f"{x:.{places}f}" for x in rng.laplace(5, 1, n).tolist()]


def labels(*levels: str) -> Maker:
    return lambda rng, start, n: rng.choice(levels, n).tolist()


def with_gaps(make: Maker) -> Maker:
    return lambda rng, start, n: np.where(rng.random(n) < 0.02, "NA", make(rng, start, n)).tolist()


def ids(rng: np.random.Generator, start: int, n: int) -> list[str]:
    return [f'"S{i:07}"' for i in range(start, start + n)]


FILES: dict[str, list[Maker]] = {
    "numbers with 6 decimals": [decimals(6)] * 10,
    "2 factors and numbers with 3 decimals": [labels("control", "treated"), labels(*"ABCDE"), *[decimals(3)] * 8],
    "quoted IDs, a quoted factor and numbers with NA": [ids, labels('"f"', '"m"'), *[with_gaps(decimals(4))] * 8],
}


def write(path: Path, makers: list[Maker], rows: int) -> None:
    rng = np.random.default_rng(1)
    with path.open("w") as file:
        file.write(",".join(f"x{j}" for j in range(len(makers))) + "\n")
        for start in range(0, rows, 50_000):
            columns = [make(rng, start, min(50_000, rows - start)) for make in makers]
            file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))


def figures(command: list[str], rows: int) -> list[float]:
    read, *rest = map(float, subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())
    if read != rows:
        raise RuntimeError(f"{command[0]} read {read:g} rows of {rows}")
    return rest


def measure(scale: float = 1.0) -> list[tuple[str, str]]:
    rows, measured = max(1000, round(1_000_000 * scale)), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "large.csv"
        for name, makers in FILES.items():
            write(path, makers, rows)
            size = path.stat().st_size
            theirs, their_use = figures(["Rscript", "-e", THEIRS, str(path)], rows)
            for install in ("fast", "plain"):
                ours, use, peak = figures([sys.executable, "-c", OURS, str(path), install], rows)
                measured.append(
                    (
                        f"Load {rows:,} rows × 10 columns, {install} install: {name} ({size / 1e6:.0f} MB)",
                        f"{ours:.2f} s against `fread`'s {theirs:.2f} s ({theirs / ours:.2f} times as fast); "
                        f"processor time {use:.2f} s against {their_use:.2f} s; "
                        f"peak memory {peak / 1e6:.0f} MB, {peak / size:.1f} times the file",
                    )
                )
    return measured


if __name__ == "__main__":
    for what, figure in measure(*map(float, sys.argv[1:2])):
        print(f"{what}: {figure}")
