"""The faults that are found without running a script, and those that must not be."""

import gzip
import os
import random
import re
import shutil
from pathlib import Path

import pandas
import pytest
from support import ROOT, error_of

from lapdsl.editor import large_files, rehearsal
from lapdsl.editor.assistance import choices_at, help_at
from lapdsl.editor.checker import MOST_FAULTS, Checker
from lapdsl.editor.known_data import KnownData
from lapdsl.errors import span_of
from lapdsl.interpreter import Interpreter
from lapdsl.runtime.calls.listing import examples
from lapdsl.runtime.declare import DECLARED, statement
from lapdsl.runtime.options import Option
from lapdsl.statements import declarations
from lapdsl.teaching.exercises.file import COURSE

WIDE = 'data """id,g,c1,c2,c3\na,u,1,2,3\nb,u,2,4,1\nc,v,3,1,2\nd,v,5,3,8"""\n'
LONG = WIDE + "stack c1:c3 names=site values=y\n"
DOSES = 'join """g,dose,c1\nu,1,0\nv,2,0""" by=g\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Scripts are in the working folder, and a bug is raised rather than reported."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LAPDSL_DEBUG", "1")
    return tmp_path


@pytest.fixture(params=["small", "large"])
def any_size(request, monkeypatch):
    """Run a test on the data themselves, and again as if they were too large to read."""
    if request.param == "large":
        monkeypatch.setattr(KnownData, "exactly", lambda table: KnownData.named(table.columns, table.name))


def checked(text, name="a.lap"):
    return Checker().check(text, name, Path.cwd())


def marked(text, name="a.lap"):
    """The words that the faults point to."""
    return [span_of(fault).text for fault in checked(text, name).faults]


@pytest.mark.parametrize(
    "script",
    [
        "data sim1; fit y ~ tretment",
        "data sim1; fit y ~ H",
        "data sim1; fit y ~ lg(y)",
        "data sim1; fit y ~ poly(y, 2, foo=1)",
        "data sim1; fit y ~ treatment | y",
        "data sim1; fit y ~ treatment weights=w",
        "data sim1; fit y ~ treatment contrast=sum",
        "data sim1; fit y ~ (treatment",
        "data sim1; summary",
        "data sim1; m <- fit y ~ 1; summary n",
        "data sim1; m <- fit y ~ 1; plot m",
        "data sim1; m <- fit y ~ 1; let r = residuals(n)",
        "data sim1; plot qqq",
        "data sim1; describe y by=group",
        'data sim1; where treatment == "M"',
        'data sim1; factor treatment ref="M"',
        "data sim1; let z = y + treatment",
        'data sim1; save "nowhere/a.csv"',
        'data sim1; scan "betas.csv" ~ treatment id=y',
        "data sim1; lm(y ~ tretment)",
        "data sim1; t.test(y ~ treatment, nonsense=1)",
        "data sim1; lm(y ~ treatment, data=penguins)",
        "data sim1; 2 * why",
        "data sim3",
        'data "absent.csv"',
        'source "absent.lap"',
        "noise laplce",
        "noise normal p=1",
        "seed 0.5",
        "help nothing",
        "sede 1",
        LONG + "fit y ~ c1",
        LONG + "average y by=id; fit y ~ site",
        LONG + "unstack y names=site by=id; show c4",
        WIDE + 'join """k,v\na,1""" by=id',
        WIDE + DOSES + "fit c1.y ~ doze",
    ],
)
def test_a_fault_has_the_words_and_the_place_that_a_run_gives_it(script):
    (fault,), error = checked(script).faults, error_of(script)
    assert (fault.message, fault.line, fault.column) == (error.message, error.line, error.column)


def test_all_faults_are_found_and_none_brings_on_another(any_size):
    script = """data penguins
let size = log(mass), z = lg(size)
fit size ~ specis + (1 | islnd) contrast=sum method=x
m <- fit z ~ (sex +
sumary m
let half = size /
summary m
lte other = 2
full <- lm(half ~ other,
anova(m, full)
fitt half ~ sex
compare m, n
describe size, z, half, other, last
"""
    wanted = ["mass", "lg", "specis", "islnd", "contrast", "x", "(", "sumary", "/", "lte", "(", "fitt", "n", "last"]
    assert marked(script) == wanted


@pytest.mark.parametrize(
    "steps",
    [
        "let a = c1 + 1, b = a * 2; factor g, c1:c2; fill g; where a > 2",
        "stack c1:c3 names=site values=y",
        "where c1 > 1; stack [c1, c3]",
        "stack c1:c3 names=site values=y; average y by=g count=n",
        "average c1:c2 by=g count=n",
        "stack c1:c3 names=site values=y; unstack y names=site by=id prefix=m",
        DOSES + DOSES + "stack c1:c2",
        "noise normal; fit c1 ~ g; let r = residuals(), s = r^2; let t = c2 * 2; stack r:t",
        "noise normal; fit c1 ~ g; simulate",
        "noise normal sd=1; simulate n=3 means=[1, 2]",
        "noise normal; scan [c1, c2] ~ g; take top=1",
        "data penguins; mixture flipper_length_mm column=class",
        'save data "w.csv"; d <- read.csv("w.csv"); d$z <- d$c1 * 2; d <- subset(d, z > 2); d$w <- d$z',
        "d$z <- d$c1 * 2; lm(z ~ g, data=subset(d, z > 2))",
        declarations()["score"].example,
        declarations()["cells"].example,
    ],
)
def test_every_column_of_a_run_is_known(steps, any_size):
    data, interpreter = checked(WIDE + steps).last.data, Interpreter()
    interpreter.execute(WIDE + steps, lambda *_: None)
    assert marked(WIDE + steps) == []
    assert all(map(data.may_have, interpreter.state.table.columns))
    assert not data.is_exact or list(data.table.columns) == list(interpreter.state.table.columns)
    assert data.is_open or marked(f"{WIDE}{steps}\nshow absent") == ["absent"]


def test_columns_are_followed_where_their_values_are_not(any_size):
    assert marked(WIDE + DOSES + "let z = 1; stack c2:c3 values=y\nfit y ~ z + dose + name + c1 + c2") == ["c2"]
    assert marked("data sim1; m <- fit y ~ 1; plot model=n x=u; predict v=1") == ["n", "u", "v"]
    assert marked("simulate n=3 means=[1, 2]; fit y ~ group + treatment") == ["treatment"]


@pytest.mark.parametrize(
    "script",
    [
        "fit y ~ anything; summary made_elsewhere; summary(d); lm(y ~ x, data=d)",
        "data sim1; m <- fit y ~ treatment; data h19; means treatment model=m; compare y ~ 1; check 'm'",
        "data sim1; fit y ~ treatment + (1 | row); fit . ~ . + I(pi * (y > 0)); compare laws",
        "data sim1; fit y ~ treatment; expect n == 40; estimate coef('treatmentL'); answer p p_value",
        "data sim1; print cor(y, y, method=spearman), table(treatment, useNA=ifany)",
        "data h19; scan [CpG9, CpG13] ~ parity; take top=1; fit taken ~ parity",
        'data sim1; save data "new.csv"; data "new.csv"; fit y ~ anything',
        'data sim1; save "s.lap"; source "s.lap"; summary m; fit y ~ z; data "made there.csv"; chisq.test(tab)',
        'data sim1; scan "cov/{treatment}.cov" ~ y',
        "data sim1; fit y ~ 1; let r = residuals(); where r > 0; factor r; summary(sim1)",
        "data sim1; quit; fit y ~ never",
    ],
)
def test_no_alarm_where_a_name_may_be_right(script, any_size):
    assert marked(script) == []


def test_a_new_statement_is_checked_by_its_declaration_and_may_add_any_column():
    options = Option("by", "column", ""), Option("map", "path", ""), Option("odd", "expression", "")
    statement("novel", topic="data", usage="", example="", takes=("column",), count=(0, 1), options=options)(print)
    try:
        assert marked('data sim1; novel u by=v map="m.csv" odd=w; fit y ~ added') == ["u", "v", '"m.csv"']
    finally:
        del DECLARED["novel"]


def test_the_statements_that_are_said_to_leave_the_data_exist():
    assert set(declarations()) >= rehearsal.LEAVE_THE_DATA


def test_no_plot_ends_the_checking_of_columns():
    assert {name for name in declarations() if name.startswith("plot")} <= rehearsal.LEAVE_THE_DATA


def test_a_file_that_save_cannot_write_is_found_before_the_work(folder):
    assert marked('data sim1; fit y ~ 1; save "a.docz"; save "a.docx"; save data "b.tsv"') == ['"a.docz"']


def test_sourced_scripts_are_followed_from_their_own_folder(folder):
    (folder / "sub").mkdir()
    (folder / "sub" / "own.csv").write_text("x,y\n1,2\n3,5\n")
    (folder / "sub" / "setup.lap").write_text('data "own.csv"\nm <- fit y ~ u')
    inner, outer = checked('source "sub/setup.lap"; summary m; show x, v').faults
    assert span_of(inner).text == '"sub/setup.lap"'
    assert inner.message.startswith("in the sourced setup.lap, line 2: no column `u`")
    assert span_of(outer).text == "v"
    (folder / "loop.lap").write_text('source "loop.lap"; source "loop.lap"')
    assert "does one source itself?" in checked('source "loop.lap"').faults[0].message


def test_a_script_without_a_folder_names_no_missing_file():
    assert Checker().check('data "a.csv"; fit y ~ x; save "b/c.csv"; source "d.lap"', "a", None).faults == []


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_read():
    os.mkfifo("pipe")
    assert marked('data "pipe"; fit y ~ x; join "pipe" by=x; source "pipe"') == []


def test_a_page_is_checked_in_its_blocks_at_its_own_lines():
    page = (
        "fit nothing\n\n```{lap}\ndata sim1\nfit y ~ (\n```\n\n> ```lap\n> show ü\n> ```\n\n```r\nx[1]\n```\n```lap\n"
    )
    assert [(each.line, each.column) for each in checked(page, "notes.qmd").faults] == [(5, 9), (9, 8)]


def test_an_exercise_is_checked_in_its_data_and_solutions():
    text = (COURSE / "2-first-comparison.exercise").read_text(encoding="utf-8")
    assert marked(text.replace("normal\nfit y ~ treatment", "normal\nfit y ~ group"), "a.exercise") == ["group"]
    assert len(marked("no exercise", "a.exercise")) == 1


def test_a_text_that_is_no_script_is_given_up():
    assert len(marked("fit y ~ (\n" * 300)) == MOST_FAULTS


def manual():
    """Each script that the manual shows, with a name for it."""
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("**/*.md")):
        text = page.read_text(encoding="utf-8")
        yield from ((block[2], "a.lap") for block in re.finditer(r"(?ms)^(`{3,})lap\n(.*?)^\1$", text))
    yield (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8"), "tutorial.md"
    for path in (*COURSE.glob("**/*.exercise"), *(ROOT / "scripts").glob("*.lap"), *(ROOT / "docs").glob("*.lap")):
        yield path.read_text(encoding="utf-8"), path.name
    yield "\n".join(example.call for example in examples() if "read" not in example.call), "calls.lap"


def test_the_manual_and_the_course_check_clean_and_nothing_is_fitted_or_written(any_size, folder, monkeypatch):
    shutil.copytree(ROOT / "docs" / "study", folder, dirs_exist_ok=True)
    files, scripts = {path: path.read_bytes() for path in folder.rglob("*.*")}, list(manual())
    monkeypatch.setattr("lapdsl.models.model.Model.__init__", lambda *_, **__: pytest.fail("a model was fitted"))
    assert len(scripts) > 100
    assert [str(fault) for text, name in scripts for fault in checked(text, name).faults] == []
    assert {path: path.read_bytes() for path in folder.rglob("*.*")} == files


def test_the_manuals_fragments_lack_only_their_files():
    pages = [page for page in (ROOT / "docs").glob("*.md") if page.name != "reference.md"]
    fragments = re.findall(r"(?ms)^```lap-fragment\n(.*?)^```$", "".join(page.read_text("utf-8") for page in pages))
    faults = [fault for text in fragments for fault in checked(re.sub("%%lap.*", "", text)).faults]
    assert faults
    assert [str(fault) for fault in faults if not fault.message.startswith("no file")] == []


@pytest.mark.parametrize("name", ["a.csv", "a.csv.gz", "a.parquet", "named.csv"])
def test_of_a_large_file_only_the_names_are_read(name, folder, monkeypatch):
    frame = pandas.DataFrame({"größe": range(40_000), "g": "abcdefgh"})
    frame.to_parquet("a.parquet")
    frame.set_axis(frame.index * 2).to_csv("named.csv")
    frame.to_csv("a.csv", index=False)
    (folder / "a.csv.gz").write_bytes(gzip.compress((folder / "a.csv").read_bytes(), 1))
    monkeypatch.setattr(large_files, "MOST_BYTES", 100_000)
    monkeypatch.setattr("lapdsl.statements.data.load.read_file", lambda *_: pytest.fail("it was read whole"))
    extra = "+ row.names" if name == "named.csv" else ""
    assert marked(f'data "{name}"; where g == "unseen"; fit größe ~ g + h {extra}') == ["h"]


def test_a_large_file_whose_columns_cannot_be_told_raises_no_alarm(folder, monkeypatch):
    monkeypatch.setattr(large_files, "MOST_BYTES", 10)
    pandas.DataFrame({"y": [1, 2]}).to_excel("a.xlsx")
    (folder / "a.csv").write_text("x,,y\n1,2,3\n4,5,6\n")
    assert marked('data "a.xlsx"; show z; data "a.csv"; show V2') == []


def test_a_misspelt_name_is_found_among_very_many(folder):
    names = [f"cg{number:08}" for number in range(1500)]
    (folder / "a.csv").write_text(",".join(names) + "\n" + ",".join("1" for _ in names))
    (fault,) = checked('data "a.csv"; let z = pi * cg0000l499').faults
    assert fault.message == "no column `cg0000l499`; did you mean `cg00001499`?"
    (folder / "b.csv").write_text("Exported on\nMonday\n" * 4 + (folder / "a.csv").read_text())
    assert marked('data "b.csv"; show cg00000001') == []


def test_a_file_is_read_again_only_when_it_has_changed(folder, monkeypatch):
    reads, read, checker = [], rehearsal.read_argument, Checker()
    monkeypatch.setattr(rehearsal, "read_argument", lambda call: reads.append(call) or read(call))
    (folder / "a.csv").write_text("x,y\n1,2\n")
    for typed in ("x", "x, y", "x, y, z"):
        faults = checker.check(f'data "a.csv"\nshow {typed}', "a.lap", folder).faults
    assert (len(reads), len(faults)) == (1, 1)
    (folder / "a.csv").write_text("x,y,z\n1,2,3\n")
    assert checker.check('data "a.csv"\nshow x, y, z', "a.lap", folder).faults == []


def mangled(text, rng):
    """A script as it might be while someone types in it."""
    pieces = [*"()[]\"'`~=,;:|$#.\n\r\f\0 ", '"""', "<-", "😋", "\u2028", "1e999", "%in%", " by=", "data ", "lm("]
    for _ in range(rng.randint(1, 3)):
        at = rng.randint(0, len(text))
        middle = rng.choice(["", rng.choice(pieces), rng.choice(text.split() or [""])])
        text = text[:at] + middle + text[at + rng.choice([0, 0, 1, 5, 20, 10_000]) :]
    return text


def test_half_typed_scripts_get_faults_choices_and_help_within_their_text(folder):
    rng, scripts, checker, with_faults = random.Random(1), sorted(manual()), Checker(), 0
    for _ in range(400):
        text, name = rng.choice(scripts)
        result = checker.check(mangled(text, rng), name, folder)
        with_faults += bool(result.faults)
        assert all(0 <= at.start <= at.end <= len(at.source.text) for at in map(span_of, result.faults))
        for script in result.scripts[:2]:
            offset = rng.randint(script.start, script.end)
            assert all(choice.replaces <= offset for choice in choices_at(result, offset, folder))
            found = help_at(result, offset)
            assert found is None or found.span.start <= offset < found.span.end
    assert with_faults > 200
