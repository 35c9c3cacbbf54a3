"""The manual's claims that R gives the same numbers."""

import re
import shutil

import numpy as np
from pytest import approx
from support import ROOT, column, oracle

import lapdsl

# What to look for among R's numbers, by the kind of our result.
KEYS = {
    **dict.fromkeys(("compare", "anova", "drop1", "add1"), ("p_value",)),
    **dict.fromkeys(("confint", "predict"), ("lower", "upper")),
    **dict.fromkeys(("summary", "means"), ("estimate", "se")),
    "fit": ("estimate",),
    "describe": ("sd",),
}


def test_each_line_of_the_course_gives_rs_numbers():
    page = (ROOT / "docs" / "from-r.md").read_text(encoding="utf-8").replace("\\|", "|")
    session, stored, checked = lapdsl.Session(), oracle("course"), 0
    for theirs, ours in re.findall(r"(?m)^\| `(.*?)` \| `(.*)` \|$", page):
        result, numbers = [None, *session.run(ours)][-1], np.array(stored[theirs], float)
        values = [row[key] for row in result.rows for key in KEYS.get(result.kind, ())] if len(numbers) else []
        for value in filter(None, values):
            assert np.isclose(numbers, value, rtol=1e-3, atol=0).any(), (ours, value)
            checked += 1
    assert checked > 50


def test_the_study_gives_rs_numbers_in_at_most_twelve_statements(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "study", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    script = re.search(r"```lap\n(.*?)```", (ROOT / "docs" / "study.md").read_text(encoding="utf-8"), re.DOTALL)[1]
    assert len(script.splitlines()) <= 12
    results, stored = {result.kind: result for result in lapdsl.run(script)}, oracle("study")
    assert column(results["describe"], "sd") == approx([row["meth.sd"] / 100 for row in stored["describe"]])
    assert column(results["anova"], "p_value") == approx(stored["anova"], rel=1e-3, abs=0)
    for ours, theirs in zip(results["means"].rows, stored["contrasts"], strict=True):
        found = (100 * ours["estimate"], 100 * ours["se"], ours["df"])
        assert found == approx((theirs["estimate"], theirs["SE"], theirs["df"]), rel=1e-4)
        assert ours["p_value"] == approx(theirs["p.value"], abs=5e-4)  # emmeans rounds the df down here
    assert "folate - control" in (tmp_path / "contrasts.tex").read_text() and (tmp_path / "figure.svg").exists()

    forgotten = script.replace(" + (1 | bird / visit)", "").replace("save", "#").replace("plot", "#")
    assert "grouped" in {entry["code"] for entry in lapdsl.run(forgotten)[-1].notes}
