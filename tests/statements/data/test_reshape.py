"""`join`, `stack`, `unstack`, `average`, `save data`, and `noise from` with `by`."""

import csv
from pathlib import Path

import numpy as np
import pytest
from support import close, codes, column, error_of, last, oracle

import lapdsl

R = oracle("tables")
DATA = R["data"]
STACK = "stack CpG1:CpG3 names=cpg values=meth"
PYRO = "bird,rep,sex,CpG1,CpG2\n3.1,1,f,0.1,0.2\n3.1,2,f,0.3,\n\n3.10,1,m,0.5,0.6\n3.10,2,m,0.7,0\n"
LONG = 'data "pyro.csv"; stack CpG1:CpG2 names=cpg values=meth; '


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pyro.csv").write_text(PYRO)
    Path("birds.csv").write_text("bird,mass\n9,1\n3.10,0\n3.1,21\n")


def rows_of(script, data=None):
    return last(f"{script}; show inf", data).rows


def in_order(rows, like=None):
    keys = list((like or rows)[0])
    picked = [{key: row[key] for key in keys} for row in rows]
    return sorted(picked, key=lambda row: [f"{v:.9f}" if isinstance(v, int | float) else str(v) for v in row.values()])


def said(result):
    return " ".join(note["message"] for note in result.notes)


def inline(rows):
    return '"""' + "\n".join(",".join(map(str, row)) for row in [rows[0], *(row.values() for row in rows)]) + '"""'


def joined(ours, theirs, before=""):
    script = f'data """id,y\n{ours}"""\n{before}\njoin """id,z\n{theirs}""" by=id'
    return last(script), column(last(f"{script}; show"), "z")


def random_table(seed):
    rng = np.random.default_rng(seed)
    n, k = int(rng.integers(3, 30)), int(rng.integers(1, 5))
    values = np.where(rng.random((k, n)) < 0.2, np.nan, rng.normal(size=(k, n)) * 10.0 ** rng.integers(-20, 20, (k, 1)))
    labels = ["a b", 'say "x"', "é,ß", "two;three", "Z", None, "+/-", "=1+1", "-", "'tis"]
    return {
        "id": (rng.permutation(n) * 10 ** int(rng.integers(0, 12))).tolist(),
        **{f"v{j}": values[j] for j in range(k)},
        "g": ["a b", *(labels[i] for i in rng.integers(0, len(labels), n - 1))],
        "-ok": (rng.random(n) < 0.5).tolist(),
    }, f"v0:v{k - 1}"


def test_join_stack_and_average_equal_r():
    assert in_order(rows_of(f"join {inline(R['sheet'])} by=bird", DATA), R["merged"]) == in_order(R["merged"])
    assert in_order(rows_of(STACK, DATA), R["long"]) == in_order(R["long"])
    for centre in ("mean", "median"):
        ours = rows_of(f"{STACK}; average meth by=[bird, cpg] using={centre}", DATA)
        assert in_order(ours, R[centre]) == close(in_order(R[centre]), rel=1e-12)


@pytest.mark.parametrize("seed", range(20))
def test_unstack_undoes_stack(seed):
    data, listed = random_table(seed)
    before, after = rows_of("where", data), rows_of(f"stack {listed}; unstack value names=name by=id", data)
    assert after == before and list(after[0]) == list(before[0])


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("name", ["out.csv", "out.tsv"])
def test_saved_data_read_back_the_same(seed, name):
    data, _ = random_table(seed)
    assert last(f'save data "{name}"', data).notes == []
    assert rows_of(f'data "{name}"') == rows_of("where", data)


def test_an_apostrophe_is_taken_for_a_guard_only_where_save_could_have_put_it():
    saved = 'data """g,y\n\'+/+,1\n\'-/-,2\nwild,3"""'
    assert column(last(f"{saved}; show"), "g") == ["+/+", "-/-", "wild"]
    assert "`'+/+` as `+/+`" in str(last(saved))
    assert column(last('data """g,y\n\'+/+,1\n+/+,2"""; show'), "g") == ["'+/+", "+/+"]
    assert column(last("show", {"g": ["'+/+", "a"]}), "g") == ["'+/+", "a"]


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_rows_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    order = rng.permutation(60)
    shuffled = {name: [values[i] for i in order] for name, values in DATA.items()}
    script = "join {} by=bird; " + STACK + "; average meth by=[bird, cpg]; unstack meth names=cpg by=bird"
    expected = rows_of(script.format(inline(R["sheet"])), DATA)
    assert in_order(rows_of(script.format(inline(list(rng.permutation(R["sheet"])))), shuffled)) == in_order(expected)


@pytest.mark.parametrize("seed", range(10))
def test_join_equals_a_look_up(seed):
    rng = np.random.default_rng(seed)
    spell = [str, "s{}".format, lambda i: f"{i / 4}", lambda i: str(i * 10**12 - 5)][seed % 4]
    sheet = [{"a": spell(i), "b": j, "z": 10 * i + j} for i in range(8) for j in range(3) if rng.random() < 0.7]
    data = [{"a": spell(int(rng.integers(9))), "b": int(rng.integers(4)) or "NA"} for _ in range(40)]
    known = {(row["a"], row["b"]): row["z"] for row in sheet}
    rows = rows_of(f"data {inline(data)}; join {inline(sheet)} by=a:b")
    assert [row["z"] for row in rows] == [known.get((row["a"], row["b"])) for row in data]


def test_keys_are_what_was_typed():
    assert [row["mass"] for row in rows_of('data "pyro.csv"; join "birds.csv" by=bird')] == [21, 21, 0, 0]
    assert [row["bird"] for row in rows_of(LONG + "average meth by=bird")] == ["3.1", "3.10"]
    assert joined("1,0\n3.10,0", "1,5\n3.1,6")[1] == [5, None]
    assert joined("1,0\n2,0\n3,0", "1,5\n2,6\n2b,7")[1] == [5, 6, None]
    assert joined("a,0\nNA,0", "a,5\nNA,6\nNA,7")[1] == [5, None]
    assert last('data """g,id,y\na,3.1,1\na,3.10,2"""; average y by=g').info["varying"] == ["id"]


@pytest.mark.parametrize(
    ("ours", "theirs"), [("7", "007"), ("b7", "B7"), ("B 7", "B7"), ("B7", "B07"), ("3.10", "3.1")]
)
def test_near_misses_are_pointed_out_and_never_matched(ours, theirs):
    result, z = joined(f"1,0\n{ours},0", f"1,5\n{theirs},6")
    assert z == [5, None] and (result.info["unmatched"], result.info["unused"]) == (1, 1)
    assert f"nearly matches in 1 row, but for case, spaces or zeros: id `{ours}` (line 3" in said(result)


def test_a_cure_is_offered_only_if_it_works():
    cure = "let id = toupper(id)"
    assert cure in said(joined("A,0\nb,0", "A,5\nB,6")[0])
    assert joined("A,0\nb,0", "A,5\nB,6", cure)[1] == [5, 6]
    assert "let id" not in said(joined("Ab,0\nb,0", "Ab,5\nB,6")[0])


def test_a_column_on_both_sides_is_never_overwritten():
    script = 'data """id,a,b\n1,x,1\n2,y,2"""; join """key,a,b\n1,x,1\n2,y,3""" by=id their=key'
    assert "called `b.y`" in said(last(script))
    assert rows_of(script)[1] == {"id": 2, "a": "y", "b": 2, "b.y": 3}


def test_messages_cite_the_files_own_lines():
    start = 'data "pyro.csv"; join "birds.csv" by=bird; stack CpG1:CpG2 names=cpg values=meth; '
    assert "row 8 (line 6 of pyro.csv, column `CpG2`; line 3 of birds.csv)" in said(last(start + "let z = log(meth)"))
    fault = error_of(start + "average meth by=bird; fit meth ~ log(mass)")
    assert "row 2 (lines 5 and 6 of pyro.csv; line 3 of birds.csv)" in fault.message
    assert "(row 2 of the original" in said(last("stack a, b; let z = log(value)", {"a": [1, 0], "b": [1, 1]}))


def test_average_says_what_it_passed_over():
    script = LONG + "average meth by=[bird, cpg] count=n"
    assert codes(last(script)) >= {"dropped", "varying"} and "line 3 of pyro.csv, column `CpG2`" in said(last(script))
    assert rows_of(script)[1] == {"bird": "3.1", "sex": "f", "cpg": "CpG2", "meth": 0.2, "n": 1}
    keyless = last('data """g,y\na,1\nNA,2\nb,3"""; average y by=g')
    assert keyless.info["left_out"] == 1 and "1 of 3 rows were left out for want of `g`: line 3" in said(keyless)


def test_unstack_says_which_cells_had_no_row():
    script = 'data """id,t,a,b\n1,0,1,2\n1,24,3,4\n2,0,5,6"""; unstack a, b names=t by=id'
    assert "id `2` has no row for `24`" in said(last(script))
    assert rows_of(script)[1] == {"id": 2, "a.0": 5, "a.24": None, "b.0": 6, "b.24": None}


def test_stack_keeps_text_and_the_order_of_its_columns():
    script = 'data """id,z,e,a\n1,x,,y\n2,y,,w"""; stack z:a'
    assert [row["value"] for row in rows_of(script)] == ["x", None, "y", "y", None, "w"]
    assert column(last(f"{script}; describe name"), "level") == ["z", "e", "a"]


def test_a_where_that_still_means_the_same_stays():
    script = 'data "pyro.csv"; where sex == "f"; join "birds.csv" by=bird; stack CpG1:CpG2; average value by=bird'
    assert "where" not in codes(last(script))
    assert [row["value"] for row in rows_of(script)] == close([0.2])
    assert [row["mass"] for row in rows_of(f"{script}; where")] == [21, 0]


@pytest.mark.parametrize(
    ("condition", "statement", "means"),
    [
        ("rep == 2", "average CpG1 by=bird", [0.3, 0.7]),
        ("CpG1 < 0.4", "average CpG1 by=bird", [0.2]),
        ("CpG1 > 0.4", "stack CpG2:CpG1 values=CpG1", [0.6, 0.5, 0, 0.7]),
        ("rep == 1", "unstack CpG2 names=sex by=bird", [0.1, 0.5]),
    ],
)
def test_any_other_where_is_applied_first_and_says_so(condition, statement, means):
    script = f'data "pyro.csv"; where {condition}; {statement}'
    assert "took 2 rows out of the data" in said(last(script)) and last(script).info["where"] is None
    assert [row["CpG1"] for row in rows_of(script)] == close(means)


def test_a_saved_session_runs_from_another_folder(tmp_path, monkeypatch):
    (tmp_path / "out").mkdir()
    script = LONG + 'join "birds.csv" by=bird; where rep < 2; average meth by=bird; save data "out/clean.csv"'
    expected = rows_of(f'{script}; save "out/session.lap"')
    monkeypatch.chdir(tmp_path / "out")
    assert "save" not in Path("session.lap").read_text()
    assert rows_of('source "session.lap"') == expected == rows_of('data "clean.csv"')


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ('data sim1; join "birds.csv" by=y', "no files"),
        ('data sim1; save data "a.csv"', "no files"),
        ("data penguins; let a = 1, b = 2" + "; stack a, b names=n{} values=a; let b = 1" * 6, "20,000 rows"),
        ("data penguins; let id = seq(1, 344); unstack body_mass_g names=id by=species", "200 new columns"),
        ("data penguins; let id = seq(1, 344); print table(id, body_mass_g)", "20,000 rows"),
    ],
)
def test_safe_mode(script, words):
    with pytest.raises(lapdsl.LapError, match=words):
        lapdsl.Session(safe=True).run(script.format(*range(6)))


def test_save_data_keeps_ids_and_writes_percentages_as_numbers():
    last('data """id,s,p\n3.1,1L,45%\n3.10,2L,5%\n4,3L,NA"""; save data "a.csv"')
    assert Path("a.csv").read_text().splitlines()[1:] == ["3.1,1L,0.45", "3.10,2L,0.05", "4,3L,NA"]


def test_save_data_keeps_text_from_running_in_a_spreadsheet():
    last('save data "a.csv"', {"=g": ["=1+1", "+/-", "@x", "-"], "y": [-1, 2, 3, 4]})
    rows = list(csv.reader(Path("a.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["'=g", "'=1+1", "'+/-", "'@x", "'-"] and rows[1][1] == "-1"


def test_save_data_says_what_a_file_cannot_hold():
    result = last('data "pyro.csv"; factor sex ref="m"; factor rep; where CpG1 > 0.2; save data "a.csv"')
    assert all(words in said(result) for words in ("1 of 4 rows", '`factor sex levels=["m", "f"]`', "`factor rep`"))
    assert "as missing" in said(last('let h = toupper(g); save data "b.csv"', {"g": ["na", "eu"], "y": [1, 2]}))


def test_save_data_keeps_row_names_and_a_single_column():
    for number, text in enumerate([",y\nr1,1\nr2,2\n", "y\n1\nNA\n3\n", 'g\n"a;b"\n"c;d"\n']):
        Path(f"{number}.csv").write_text(text)
        assert last(f'data "{number}.csv"; save data "out.csv"').notes == []
        assert rows_of('data "out.csv"') == rows_of(f'data "{number}.csv"')


def test_duplicates_in_rows_give_the_law_of_duplicates_in_columns():
    rows = last("noise from CpG1 by=[bird, visit] shape=laplace", DATA)
    wide = last("unstack CpG1 names=rep by=bird:visit prefix=r; noise from r1:r2 shape=laplace", DATA)
    assert rows.info == wide.info and "have no duplicate" in said(rows)


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ('join "birds.csv" by=bird', "4 found it"),
        ("stack CpG1:CpG2", "not independent"),
        ("unstack CpG1 names=rep by=bird", "4 are now 2"),
        ("average CpG1 by=bird", "technical replicates"),
    ],
)
def test_explain(script, words):
    assert words in last(f'data "pyro.csv"; {script}; explain').info["text"]


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ('join "birds.csv"', "by=bird"),
        ('join "birds.csv" by=rep', "`their=`"),
        ('join "birds.csv" by=[bird, rep] their=bird', "2 in all"),
        ('join "birds.csv" by=sex their=bird', "no row has a match"),
        ('join "pyro.csv" by=bird', "bird `3.1` in 2 rows (lines 2 and 3 of pyro.csv), and repeats 1 other key"),
        ("join birds.csv by=bird", 'join "birds.csv"'),
        ('join "birds.csv" by=bird; save data "birds.csv"', "has read"),
        ("stack sex:CpG1", "`CpG1` is numbers and `sex` is text"),
        ("stack CpG1:CpG2, CpG1", "listed twice"),
        ("stack CpG1:CpG2 names=sex", "two columns called `sex`"),
        ("stack CpG1:CpG2 names=a values=a", "two columns called `a`"),
        ("stack CpG1:CpG2 values=NA", "meaning of its own"),
        ("unstack CpG1 by=bird", "names=cpg"),
        ("unstack CpG1 names=sex by=bird", "has 2 rows (lines 2 and 3 of pyro.csv)"),
        ("unstack CpG1 names=rep by=[bird, rep]", "nowhere else"),
        ("let r1 = 0; unstack CpG1 names=rep by=bird prefix=r", "two columns called `r1`"),
        ("average CpG1", "by=id"),
        ("average sex by=bird", "is text"),
        ("average CpG1 by=CpG1", "among the values"),
        ("average CpG1 by=bird count=sex", "two columns called `sex`"),
        ("average CpG1 by=bird count=CpG1", "two columns called `CpG1`"),
        ("let g = NA; average CpG1 by=g", "every row lacks `g`"),
        ("save data", "needs a file's name"),
        ('save data "a.xlsx"', "`.csv` or `.tsv`"),
        ("noise from CpG1, CpG2 by=bird", "one column"),
        ("noise from CpG1 by=bird", "only 2 can be formed"),
        ("stack CpG1:CpG2; noise from value by=bird", "has 3 values (lines 2 and 3 of pyro.csv)"),
    ],
)
def test_errors(script, words):
    assert words in error_of(f'data "pyro.csv"; {script}').message
