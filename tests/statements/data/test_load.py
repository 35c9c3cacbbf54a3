import pytest
from support import codes, column, error_of, last

import lapdsl
from lapdsl.data.bundled import CREDITS, bundled_path
from lapdsl.runtime.state import State
from lapdsl.statements.data.load import preload

SIZES = {
    "sim1": (40, 2),
    "sim2": (40, 2),
    "h19": (41, 3),
    "engel": (235, 2),
    "stackloss": (21, 4),
    "penguins": (344, 8),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", CREDITS)
def test_bundled_sets_load_with_their_credit(name):
    (result,) = lapdsl.run(f"data {name}", safe=True)
    assert (result.info["n"], result.info["columns"]) == SIZES[name]
    assert not result.notes and CREDITS[name] in " ".join(repr(result).split())
    assert f"`{name}`" in bundled_path(name).with_name("CREDITS.md").read_text()


def test_bare_data_describes_the_columns():
    rows = {row["column"]: row for row in last("data penguins; data").rows}
    assert (rows["sex"]["type"], rows["sex"]["missing"], rows["sex"]["values"]) == ("factor", 11, "female, male")
    assert (rows["body_mass_g"]["min"], rows["body_mass_g"]["max"], rows["body_mass_g"]["missing"]) == (2700, 6300, 2)


def test_new_data_clears_where_and_keeps_the_law_and_models():
    session = lapdsl.Session("sim1")
    assert session.run("noise laplace p=3; m <- fit y ~ 1; where y > 0.3; data")[-1].info["where"] == "y > 0.3"
    _, described, law, summary = session.run("data h19; data; noise; summary m")
    assert (described.info["where"], law.info["p"], summary.info["n"]) == (None, 3, 40)


@pytest.mark.parametrize("indent", ["", "    ", "\t"])
@pytest.mark.parametrize("sep", [",", "\t", " "])
def test_inline_data_cites_the_lines_of_the_script(indent, sep):
    body = "".join(f"{indent}{line.replace(',', sep)}\n" for line in ["g,y", "a,1.5", "b,oops", "a,2.5"])
    result = last(f'\ndata """\n{body}{indent}"""')
    assert column(result, "column") == ["g", "y"]
    assert "`oops` (line 5 of <script>)" in result.notes[0]["message"]


def test_a_stray_cell_stops_a_fit_until_it_is_settled():
    data = 'data """g,y\na,1\n2,2\n3,4\n4,3\n2,7\na,2\n5,1\n6,4"""'
    assert "`a` (line 2" in error_of(f"{data}; fit y ~ g").message
    assert last(f'{data} na="a"; fit y ~ g').info["n"] == 6
    assert last(f"{data}; factor g; fit y ~ g").info["n"] == 8


def test_safe_mode_limits_rows_and_reads_no_files(folder):
    (folder / "a.csv").write_text("y\n1\n")
    for script, words in [('data """y' + "\n1" * 20_001 + '"""', "at most 20,000 rows"), ('data "a.csv"', "no files")]:
        with pytest.raises(lapdsl.LapError, match=words):
            lapdsl.run(script, safe=True)


def test_preload_has_a_result_only_for_notes(folder):
    (folder / "sim1.csv").write_text("z\n1\n")
    (folder / "titled.csv").write_text("My study\n\ng,y\na,1\n")
    state, result = preload(State(), "sim1.csv")
    assert (list(state.table.columns), state.inputs, result) == (["z"], {(folder / "sim1.csv").resolve()}, None)
    assert len(preload(State(), "sim1")[0].table) == 40
    assert codes(preload(State(), folder / "titled.csv")[1]) == {"skipped"}
    assert codes(preload(State(), "sim2.csv")[1]) == {"bundled"}


@pytest.mark.parametrize(
    ("script", "data", "words"),
    [
        ("data", None, "no data yet"),
        ("data", "lab/sim1.csv", "bundled set `sim1`"),
        ("data", ".", "folder"),
        ("data", "a\0", "no file"),
        ("data pengiuns", None, "did you mean `penguins`"),
        ("data my.csv", None, 'data "my.csv"'),
        ("data files/my.csv", None, 'data "files/my.csv"'),
        ('data "h19.csv"', None, "`data h19`"),
        ('data sep=";"', "sim1", "name it first"),
        ('data """ """', None, "no data between"),
    ],
)
def test_errors(script, data, words):
    assert words in error_of(script, data).message


def test_columns_that_are_read_alike_share_one_note():
    result = last('data """\na,b,c,cost\n1%,2%,3%,$4\n5%,6%,7%,$8\n"""')
    assert [note["message"] for note in result.notes] == [
        "`a`, `b` and `c` were read as numbers without the `%`: `1%` is 0.01",
        "`cost` was read as numbers without the `$`: `$4` is 4",
    ]
