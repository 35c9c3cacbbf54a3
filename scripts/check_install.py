"""Install lapdsl without extras in clean environments outside the checkout, and run it there.

Usage: python scripts/check_install.py [wheel] [sdist] [git]

The wheel is built from the sdist, so a file missing from either shows. Needs the `build` package.
"""

import json
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MAIN_JOB = "noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1"


def check(requirement: str, folder: Path) -> None:
    venv.create(folder, with_pip=True)
    programs = folder / ("Scripts" if sys.platform == "win32" else "bin")
    subprocess.run([programs / "pip", "install", "--quiet", requirement], check=True)

    def lapdsl(*arguments: str, status: int = 0) -> str:
        done = subprocess.run([programs / "lapdsl", *arguments], cwd=folder, capture_output=True, text=True)
        if done.returncode != status:
            raise SystemExit(f"lapdsl {arguments} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout + done.stderr

    (folder / "sim1.csv").write_bytes((ROOT / "lapdsl" / "data" / "sets" / "sim1.csv").read_bytes())
    table = json.loads(lapdsl("-d", "sim1.csv", "-e", MAIN_JOB, "--format", "json").splitlines()[-1])
    facts = {
        "the main job gives D_gen = 18.74797": round(table["rows"][-1]["statistic"], 5) == 18.74797,
        "the bundled data are there": "201.479" in lapdsl(str(ROOT / "scripts" / "table2.lap"), "--report", "r.html"),
        "the report has its style sheet": "font-family" in (folder / "r.html").read_text(encoding="utf-8"),
        "the course is there": "median" in lapdsl("learn"),
        "a site can be written": "1 page" in lapdsl("site", "1", "--to", "site"),
        "the site has its scripts": (folder / "site" / "assets" / "worker.js").exists(),
        "the tutorial is there": "7 pages" in lapdsl("site", "--to", "whole"),
        "a missing extra names its command": '".[plot]"' in lapdsl("-e", 'plot noise to="f.png"', status=1),
    }
    if failed := [fact for fact, holds in facts.items() if not holds]:
        raise SystemExit(f"from {requirement} it is not so that: {'; '.join(failed)}")


def main(kinds: list[str]) -> None:
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True, stdout=subprocess.DEVNULL)
        requirements = {
            "wheel": str(next(folder.glob("*.whl"))),
            "sdist": str(next(folder.glob("*.tar.gz"))),
            "git": f"git+{ROOT.as_uri()}",
        }
        for kind in kinds or requirements:
            check(requirements[kind], folder / kind)
            print(f"installed from {kind}: works")


if __name__ == "__main__":
    main(sys.argv[1:])
