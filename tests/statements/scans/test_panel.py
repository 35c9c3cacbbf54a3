"""What a scan of several exposures or comparisons says, what it refuses, and what can follow it."""

import numpy as np
import pytest
from scanning import Planted, said, written
from support import codes, column, error_of, last, oracle

import lapdsl
from lapdsl.report.json import render

DATA = oracle("panel")["data"]
EACH = "scan [CpG1:CpG4] ~ age + sex each=[smoking, bmi]"


@pytest.mark.parametrize(
    "script",
    [
        "scan [{}] ~ sex",
        "scan [{}] ~ sex each=bmi",
        "scan [case] ~ sex each=[{}]",
        "scan [CpG1:CpG4, dose] ~ sex; take [{}]",
        "describe [{}]",
        "table1 [{}] by=sex",
        "stack [{}]",
        "average [{}] by=subject",
        "fill [{}]",
        "show [{}]",
        "let m=rowMeans([{}]); describe m",
    ],
)
def test_a_range_is_its_columns(script):
    short, long = (last(script.replace("{}", names), DATA) for names in ("CpG1:CpG3, dose", "CpG1, CpG2, CpG3, dose"))
    assert short.rows == long.rows and short.info == long.info


def test_a_dot_leaves_out_the_whole_range_and_the_exposures():
    data = {name: DATA[name] for name in ("sex", "bmi", "dose", "CpG1", "CpG2", "CpG3")}
    assert (
        last("scan [CpG1:CpG3] ~ . each=[bmi, dose]", data).rows
        == last("scan [CpG1:CpG3] ~ sex each=bmi:dose", data).rows
    )


def test_a_range_needs_no_brackets_and_may_run_backwards():
    assert column(last("scan CpG3:CpG1 ~ sex", DATA), "response") == ["CpG3", "CpG2", "CpG1"]


def test_printed_and_saved_tables_show_the_intervals(tmp_path):
    result = lapdsl.run(f"scan [CpG1, CpG2] ~ sex; save '{tmp_path / 't.md'}'", DATA)[-2]
    for text in (repr(result), (tmp_path / "t.md").read_text()):
        assert "Lower 95" in text and all(f"{result.rows[1][key]:.2f}"[:-1] in text for key in ("lower", "upper"))


def test_it_says_which_rows_each_test_used():
    result = last(EACH, DATA)
    assert column(result, "n")[:4] == [57, 56, 54, 54] and result.info["n"] == 59
    assert result.info["left_out"] == {"smoking": [17, 33], "bmi": [2, 17, 40]}
    assert [(facts["exposure"], facts["n"]) for facts in result.info["hypotheses"]] == [("smoking", 57), ("bmi", 56)]
    assert "`smoking` lacks rows 17 and 33; `bmi` lacks rows 2, 17 and 40" in said(result)
    assert "1 with `age` missing" in said(result) and said(result).count("Values are missing at 1 site") == 1
    assert "of 8 tests found" in repr(result) and "NaN" not in render(result)


def test_an_exposure_that_cannot_be_tested_has_a_status_and_is_not_counted():
    made = 'let twice=2 * age; let none=age * NA; let births=ifelse(sex == "f", dose, NA)'
    result = last(f"{made}; scan [CpG1] ~ age + sex each=[twice, bmi, none, births] adjust=bonferroni", DATA)
    assert column(result, "status") == ["aliased", "ok", "empty", "failed"] and result.info["tested"] == 1
    assert result.rows[1]["adjusted_p_value"] == result.rows[1]["fdr"] == result.rows[1]["p_value"]
    assert "no test of `births`: `sex` has only the level `f`" in said(result)


def test_an_exposure_may_be_in_the_formula_or_be_several_terms():
    result = last("scan [CpG1] ~ age + sex each=[age, bmi * sex, (dose:sex)]", DATA)
    alone = ["age + sex drop=age", "age + sex * bmi drop=[bmi, sex:bmi]", "age + sex + dose:sex drop=dose:sex"]
    expected = [last(f"scan [CpG1] ~ {model}", DATA).rows[0]["p_value"] for model in alone]
    assert column(result, "p_value") == pytest.approx(expected)


def test_comparisons_among_exposures_leave_numbers_and_other_factors_whole():
    result = last("scan [CpG1] ~ age each=[smoking, bmi, sex] versus=never", DATA)
    assert column(result, "contrast") == ["current - never", "former - never", None, None]
    assert column(last("scan [CpG1] ~ age each=[bmi, sex] pairs=true", DATA), "contrast") == [None, "f - m"]


def test_a_pair_that_cannot_be_estimated_leaves_the_others():
    script = 'where !(smoking == "former" & sex == "m"); scan [CpG1] ~ sex * smoking drop=smoking pairs=true'
    assert column(last(script, DATA), "status") == ["aliased", "ok", "aliased"]


def test_adjust_alone_and_the_floor_of_a_random_test():
    result = last("scan [CpG1:CpG4] ~ bmi adjust=bonferroni", DATA)
    assert column(result, "adjusted_p_value") == pytest.approx(np.minimum(4 * np.array(column(result, "p_value")), 1))
    script = "noise normal; scan [CpG1:CpG4] ~ age each=[{}] test=permutation draws=99"
    assert "resolution" not in codes(last(script.format("bmi"), DATA))
    assert "resolution" in codes(last(script.format("bmi, dose"), DATA))


def test_notes_name_the_exposures_that_they_are_about():
    rng, wide = np.random.default_rng(0), np.arange(80) < 15
    data = {f"y{j}": rng.normal(size=80) * np.where(wide, 4, 1) for j in range(30)}
    result = last("noise normal; scan [y0:y29] ~ 1 each=[x, g]", data | {"x": rng.normal(size=80), "g": 1.0 * wide})
    assert [entry["message"].partition(":")[0] for entry in result.notes if entry["code"] == "spread"] == ["For `g`"]


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("[CpG1:CpG9] ~ sex", "no column `CpG9`"),
        ("[CpG1] ~ age each=[bmj]", "did you mean `bmi`"),
        ("[CpG1] ~ age each=[]", "empty"),
        ("[CpG1] ~ age each=bmi + sex", "each=[bmi, sex]"),
        ("[CpG1] ~ age each='betas.csv'", "no file"),
        ("[CpG1] ~ age each=[sex:bmi, bmi]", "listed twice"),
        ("[CpG1] ~ age each=[bmi:CpG2]", "`CpG1` is a response"),
        ("[CpG1] ~ age each=.", "name the exposures"),
        ("[CpG1] ~ age each=[(1 | subject)]", "group"),
        ("[CpG1] ~ age each=[offset(bmi)]", "go in the formula"),
        ("[CpG1] ~ age each=[1]", "is a term to test"),
        ("[CpG1] ~ age each=bmi drop=age", "leave out `drop`"),
        ("[CpG1] ~ age each=[I(2 * age)]", "nothing to test"),
        ("[CpG1] ~ age each=[bmi, sex] draws=99", "does nothing"),
        ("[case] ~ age each=[CpG1] transform=mvalue", "is for the responses"),
        ("[CpG1] ~ age each=bmi pairs=true", "no exposure is a factor"),
        ("[CpG1] ~ age each=[bmi, smoking] versus=nevr", "did you mean `never`"),
        ("[CpG1] ~ age + dose pairs=true", "factor(dose)"),
        ("[CpG1] ~ cut(age, 3) pairs=true", "with `let`"),
        ("[CpG1] ~ sex + smoking pairs=true", "`drop=smoking`"),
        ("[CpG1] ~ age + smoking drop=[age, smoking] pairs=true", "`drop=smoking`"),
        ("[CpG1] ~ smoking versus=nevr", "did you mean `never`"),
        ("[CpG1] ~ smoking pairs=true versus=never", "give one"),
        ("[CpG1] ~ smoking pairs=true adjust=tukey", "`holm`"),
    ],
)
def test_refusals(rest, message):
    assert message in error_of(f"scan {rest}", DATA).message


def test_too_many_tests_are_refused_at_once(monkeypatch):
    monkeypatch.setattr("lapdsl.statements.scans.panel.MOST_TESTS", 7)
    assert "2 tests at each of 4 sites are more than 7" in error_of(EACH, DATA).message


@pytest.fixture
def array(tmp_path):
    """A session after a scan of a matrix, in which the second site follows `bmi` and the first `smoking`."""
    samples = {key: DATA[key] for key in ("age", "smoking", "bmi")}
    study = Planted(tmp_path, np.random.default_rng(0).normal(size=(12, 60)).round(2), **samples)
    study.values[0] += 1.5 * (np.array(DATA["smoking"]) == "current")
    study.values[1] += np.nan_to_num(np.array(DATA["bmi"], float))
    study.names = [f"chr1:{100 * site + 1}" for site in range(12)]
    session, path = lapdsl.Session(study.samples), study.write(study.values, "m.csv")
    session.run(f"scan '{path}' ~ age each=[smoking, bmi] pairs=true id=sample adjust=holm to='{tmp_path / 'all.tsv'}'")
    return session


def test_the_file_has_every_row_with_its_site_annotated(array, tmp_path):
    rows = written(tmp_path / "all.tsv", "\t")
    assert list(rows[0])[:4] == ["response", "exposure", "contrast", "n"] and "adjusted_p_value" in rows[0]
    assert [(row["response"], row["exposure"], row["contrast"]) for row in rows[6:8]] == [
        ("chr1:101", "smoking", "former - never"),
        ("chr1:101", "bmi", ""),
    ]
    (tmp_path / "genes.csv").write_text("site,gene\nchr1:101,H19\nchr1:1,IGF2\n")
    options = f"id=sample annotate='{tmp_path / 'genes.csv'}' to='{tmp_path / 'a.csv'}'"
    array.run(f"scan '{tmp_path / 'm.csv'}' ~ age each=[smoking, bmi] {options}")
    assert len(rows) == 48 and [row["gene"] for row in written(tmp_path / "a.csv")[:5]] == [
        *["IGF2"] * 2,
        *["H19"] * 2,
        "",
    ]


def test_take_counts_each_site_once_and_fills_every_row(array):
    taken = array.run("take top=2")[-1]
    assert [(row["column"], row["n"]) for row in taken.rows] == [("chr1:101", 60), ("chr1:1", 60)]


def test_plots_name_the_hypotheses_and_regions_says_why_not(array, tmp_path):
    for kind in ("volcano", "manhattan", "forest", "heatmap"):
        array.run(f"scan '{tmp_path / 'm.csv'}' ~ age each=[smoking, bmi] versus=never id=sample")
        array.run(f"plot {kind}; save '{tmp_path / 'p.svg'}'")
        drawn = (tmp_path / "p.svg").read_text()
        assert "bmi" in drawn and "- never" in drawn and "None" not in drawn, kind
    with pytest.raises(lapdsl.LapError, match="3 tests at each site"):
        array.run("regions")


def test_explain_and_methods(array):
    explained = " ".join(repr(array.run("explain")[-1]).split())
    assert all(words in explained for words in ("not for the other exposures", "48 tests", "Holm's", "two levels"))
    told = " ".join(repr(array.run("methods")[-1]).split())
    assert "Each of 2 exposures (smoking and bmi) was added to this model in turn" in told
    assert "modelled as a function of age (`~ age`)" in told and "which left 56 to 57" in told
    assert "levels of smoking were compared in pairs" in told and "all 48 tests" in told and "Holm, 1979" in told


def test_progress_is_counted_in_hypotheses():
    heard, session = [], lapdsl.Session(DATA)
    session._interpreter.progress = lambda *tick: heard.append(tick)
    session.run(EACH)
    assert heard == [("hypotheses", 1, 2), ("hypotheses", 2, 2)]


def test_after_sites_as_exposures():
    script = "scan [case] ~ age each=[CpG1:CpG4]"
    assert "CpG4" in repr(last(f"{script}; plot sites by=sex", DATA))
    assert "in the data already" in error_of(f"{script}; take CpG1", DATA).message
    told = last(f"{script}; methods", DATA).info["text"]
    assert "which left 56 to 59" in told and "A response with missing values" not in told
