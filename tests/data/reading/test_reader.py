import gzip
from string import ascii_letters

import pytest
from saving import contents

from lapdsl import LapError
from lapdsl.data.reading import reader
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.reader import open_rows, read_file
from lapdsl.data.reading.text import stream

INF = float("inf")


@pytest.fixture
def read(tmp_path):
    def read(content, **settings):
        (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(tmp_path / "a.csv", Settings(**settings))

    return read


def said(loaded):
    return " | ".join(note["message"] for note in loaded.notes)


# The text, what it holds, and what a note must say ("" for no note).
@pytest.mark.parametrize(
    ("text", "columns", "words"),
    [
        ("y\n1\n2", {"y": [1, 2]}, ""),
        ("y\n0,45\n0,3\n", {"y": [0.45, 0.3]}, ""),
        ("body mass\n1.5\n2\n", {"body mass": [1.5, 2]}, ""),
        ("g\nwild type\nmutant\nmutant\n", {"g": ["wild type", "mutant", "mutant"]}, ""),
        ("x,y\n1,2\n", {"x": [1], "y": [2]}, ""),
        ("x,y\n1,2\n3,4\n", {"x": [1, 3], "y": [2, 4]}, ""),
        ("x y\n1 2\n3 4\n", {"x": [1, 3], "y": [2, 4]}, ""),
        ("a,b\nu,v\n\nw,x\n", {"a": ["u", "w"], "b": ["v", "x"]}, ""),
        ("g,y\na;b,0.5\nc;d,0.7\n", {"g": ["a;b", "c;d"], "y": [0.5, 0.7]}, ""),
        ("my g,y\ndose 10,5\ndose 20,7\n", {"my g": ["dose 10", "dose 20"], "y": [5, 7]}, ""),
        ("g;mass, g\na;1,5\nb;2,5\n", {"g": ["a", "b"], "mass, g": [1.5, 2.5]}, ""),
        ("x, m;y, g\n1,5;1,5\n2,1;2,5\n", {"x, m": [1.5, 2.1], "y, g": [1.5, 2.5]}, ""),
        ("A,y\nA,1\nB,2\nA,3\n", {"A": ["A", "B", "A"], "y": [1, 2, 3]}, ""),
        ("x1,y\nx2,1\nx3,2\n", {"x1": ["x2", "x3"], "y": [1, 2]}, ""),
        ("g,mg\nm,1\nf,2\n", {"g": ["m", "f"], "mg": [1, 2]}, ""),
        ("#id,y\n#1,2\n#2,3\n", {"#id": ["#1", "#2"], "y": [2, 3]}, ""),
        ("#,y\n1,2\n2,3\n", {"#": [1, 2], "y": [2, 3]}, ""),
        ("# of cells,y\n1,2\n2,3\n", {"# of cells": [1, 2], "y": [2, 3]}, ""),
        ("c,y\n#ff0000,2\n#aabbcc,3\n", {"c": ["#ff0000", "#aabbcc"], "y": [2, 3]}, ""),
        ("Gro\u0308ße,a b\n1,2\n", {"Größe": [1], "a b": [2]}, ""),
        ('g,y\n"a,\nb ""c""",1\nd,2\n', {"g": ['a,\nb "c"', "d"], "y": [1, 2]}, "quotes"),
        ('"g" "y"\n"1" "a \\"b\\"" 1\n"2" "c d" 2\n', {"g": ['a "b"', "c d"], "y": [1, 2]}, ""),
        ('g,y\n5" pipe,1\n6" pipe,2\n', {"g": ['5" pipe', '6" pipe'], "y": [1, 2]}, ""),
        ('"mass\n(g)",g\n1,a\n2,b\n', {"mass (g)": [1, 2], "g": ["a", "b"]}, ""),
        # What is missing, and what only looks it.
        (
            "g,y\nNA,\n,NaN\nNone,#N/A\nT,.\nF,n/a\nnan2,1\n",
            {"g": [None, None, "None", "T", "F", "nan2"], "y": [None] * 5 + [1]},
            "",
        ),
        ("g,y\nT,\nF,NA\n", {"g": ["T", "F"], "y": [None, None]}, ""),
        ("g,y\nn/a,1\na,2\n", {"g": ["n/a", "a"], "y": [1, 2]}, 'na="n/a"'),
        ("id,y\n007,1\n12,2\nNA,3\n", {"id": ["007", "12", None], "y": [1, 2, 3]}, "starts with a zero"),
        ("id\n9007199254740993\n9007199254740992\n", {"id": ["9007199254740993", "9007199254740992"]}, "lose digits"),
        ("n\n123000000000000000000000000\n5\n", {"n": [1.23e26, 5]}, ""),
        ("id\n1_0\n2_0\n", {"id": ["1_0", "2_0"]}, ""),
        ("d\n0\n0\n10\n10\nctl\nctl\n", {"d": ["0", "0", "10", "10", "ctl", "ctl"]}, ""),
        ("d,y\n10 mg,1\n20 mg,2\n", {"d": ["10 mg", "20 mg"], "y": [1, 2]}, ""),
        ("d,y\n2024-01-05,1\n05.01.2024,2\n", {"d": ["2024-01-05", "05.01.2024"], "y": [1, 2]}, ""),
        ("y\n1\n-Inf\n2\n", {"y": [1, -INF, 2]}, "infinite value, first on line 3"),
        ("y\n1\n-999\n2\n3\n", {"y": [1, -999, 2, 3]}, "na=-999"),
        # Spellings of numbers.
        ("y\n−1.5\n２\n1e−3\n", {"y": [-1.5, 2, 0.001]}, ""),
        ("g,y\na,45.79%\nb,0\nc,5 %\n", {"g": ["a", "b", "c"], "y": [0.4579, 0, 0.05]}, "`45.79%` is 0.4579"),
        ('g,y\na,"$1,200.50"\nb,-$3\n', {"g": ["a", "b"], "y": [1200.5, -3]}, "without the `$`"),
        ('g,y\na,"1,234.5"\nb,"1,234,567"\n', {"g": ["a", "b"], "y": [1234.5, 1234567]}, "thousands"),
        ("g;y\na;1.234,5\nb;2.000\n", {"g": ["a", "b"], "y": [1234.5, 2000]}, "thousands"),
        ("g;y\na;1\u202f234,5\nb;1'000\n", {"g": ["a", "b"], "y": [1234.5, 1000]}, "thousands"),
        ("g;y\na;1,234\nb;0,672\n", {"g": ["a", "b"], "y": [1.234, 0.672]}, ""),
        ("g;y\na;1,234\nb;2,672\n", {"g": ["a", "b"], "y": [1.234, 2.672]}, 'decimal="."'),
        ('g,y\na,"1,234"\nb,987\n', {"g": ["a", "b"], "y": [1234, 987]}, 'decimal=","'),
        ("x\ty\n0,5\t1,234\n1\t2,672\n", {"x": [0.5, 1], "y": [1.234, 2.672]}, ""),
        ("x;y\n0,5;1.234\n1;987\n", {"x": [0.5, 1], "y": [1234, 987]}, 'decimal="."'),
        ("x;y\n1;1.234\n2;987\n", {"x": [1, 2], "y": [1.234, 987]}, 'decimal=","'),
        # Headers.
        ("y,y,y.1\n1,2,3\n", {"y": [1], "y.2": [2], "y.1": [3]}, "duplicate"),
        ("x,,z\n1,2,3\n", {"x": [1], "V2": [2], "z": [3]}, "no header"),
        ("a,0.5\nb,0.7\na,0.2\n", {"V1": ["a", "b", "a"], "V2": [0.5, 0.7, 0.2]}, "skip=0"),
        ("1,2\n3,4\n", {"V1": [1, 3], "V2": [2, 4]}, "looks like data"),
        ("0.5\n0.7\n", {"V1": [0.5, 0.7]}, "looks like data"),
        (
            "gene,0,6\nabc,0.5,0.1\nxyz,0.7,0.3\n",
            {"gene": ["abc", "xyz"], "0": [0.5, 0.7], "6": [0.1, 0.3]},
            "holds numbers",
        ),
        ("y,2020\n1,2\n3,4\n", {"y": [1, 3], "2020": [2, 4]}, "holds numbers"),
        (",y\nFiat,1\nFord,2\n", {"row.names": ["Fiat", "Ford"], "y": [1, 2]}, ""),
        ("x\ty\nFiat\t1\t3\nFord\t2\t4\n", {"row.names": ["Fiat", "Ford"], "x": [1, 2], "y": [3, 4]}, "row names"),
        ('"y"\n"1" 0.5\n"2" 0.7\n', {"y": [0.5, 0.7]}, ""),
        ('"x","y"\n"1",5,6\n"2",7,8\n', {"x": [5, 7], "y": [6, 8]}, ""),
        (",y\n0,5\n1,7\n", {"y": [5, 7]}, ""),
        ('"","g","h"\n"1","a","u"\n"2","b","v"\n', {"g": ["a", "b"], "h": ["u", "v"]}, ""),
        ('"g" "h"\n"1" "a" "u"\n"2" "b" "v"\n', {"g": ["a", "b"], "h": ["u", "v"]}, ""),
        (
            '"y"\n"Ek, A" 1\n"Li, B" 2\n"Wu, C" 4\n',
            {"row.names": ["Ek, A", "Li, B", "Wu, C"], "y": [1, 2, 4]},
            "row names",
        ),
        (
            '"g" "y"\n"A,J." "u" 1\n"B,K." "v" 2\n',
            {"row.names": ["A,J.", "B,K."], "g": ["u", "v"], "y": [1, 2]},
            "row names",
        ),
        (
            ",u,v\nA,0.1,0.2,450\nB,0.3,0.4,450\n",
            {"row.names": ["A", "B"], "u": [0.1, 0.3], "v": [0.2, 0.4], "V4": [450, 450]},
            "column 4 of a.csv has no header",
        ),
        # Rows that are not like the others.
        ("g,x,y\na,1,2\nb,3\nc,4,5\n", {"g": ["a", "b", "c"], "x": [1, 3, 4], "y": [2, None, 5]}, "line 3"),
        ("g,y,note\na,1\nb,3\nc,4\n", {"g": ["a", "b", "c"], "y": [1, 3, 4], "note": [None] * 3}, "lacking"),
        (
            "g,y,note\na,1,odd\nb,3\nc,4\nd,5\ne,6\n",
            {"g": list("abcde"), "y": [1, 3, 4, 5, 6], "note": ["odd"] + [None] * 4},
            "lacking",
        ),
        ("g,y,note\na,1,odd\nb,3,\nc,4,\n", {"g": list("abc"), "y": [1, 3, 4], "note": ["odd", None, None]}, ""),
        (
            "g,x,y,z\na,1,,\nb,2,3,4\nc,3,4,5\n",
            {"g": list("abc"), "x": [1, 2, 3], "y": [None, 3, 4], "z": [None, 4, 5]},
            "",
        ),
        ("id,y\n1,5\n2,7\nTotal,12\n", {"id": [1, 2], "y": [5, 7]}, "left out line 4"),
        ("g,y\na,5\nb,7\nc,1\nTotal,99\n", {"g": ["a", "b", "c", "Total"], "y": [5, 7, 1, 99]}, "it was kept"),
        ("g,y\na,1\na,2\nb,3\nb,4\n,10\n", {"g": ["a", "a", "b", "b", None], "y": [1, 2, 3, 4, 10]}, "sums"),
        ("g,y\nfree,1\ntotal,2\nfree,3\ntotal,6\n", {"g": ["free", "total"] * 2, "y": [1, 2, 3, 6]}, ""),
        ("g,y\nAna,1\nBo,3\nCy,2\nMax,2\n", {"g": ["Ana", "Bo", "Cy", "Max"], "y": [1, 3, 2, 2]}, "it was kept"),
        ("g,y\na,1\nb,3\nMean,2\nMax,3\n", {"g": ["a", "b"], "y": [1, 3]}, "left out lines 4 and 5"),
        ("g,y\n-,\n+,2\n-,3\n+,4\n", {"g": ["-", "+", "-", "+"], "y": [None, 2, 3, 4]}, ""),
        ("g,y\n-,(furlongs)\na,1\nb,2\n", {"g": ["a", "b"], "y": [1, 2]}, "units"),
        ("g,y\nL,1\nL ,2\nH,3\n", {"g": ["L", "L", "H"], "y": [1, 2, 3]}, "only by spaces (line 3"),
        ("g,y\nL,1\nl,2\nL,3\n", {"g": ["L", "l", "L"], "y": [1, 2, 3]}, "`l` (line 3"),
        ("g,y\nOslo,1\nOslo.,2\nOslo,3\n", {"g": ["Oslo", "Oslo.", "Oslo"], "y": [1, 2, 3]}, "`Oslo.` (line 3"),
        ("g,y\nwt,1\nｗｔ,2\nwt,3\n", {"g": ["wt", "ｗｔ", "wt"], "y": [1, 2, 3]}, "`ｗｔ` (line 3"),
        ("g,y\né,1\ne\u0301,2\n", {"g": ["é", "é"], "y": [1, 2]}, ""),
    ],
)
def test_what_is_read_and_said(read, text, columns, words):
    loaded = read(text)
    assert contents(loaded.table) == columns
    assert words in said(loaded) if words else not loaded.notes


@pytest.mark.parametrize("cell", ["<0.01", "0.4o", "ND", "about 3", "#DIV/0!", "-", '"0,45"', "45%", "(1.5)", "oops"])
@pytest.mark.parametrize("row", [0, 1, 19, 39])
@pytest.mark.parametrize("label", ["{}", "s{}"])
def test_a_stray_cell_is_named_wherever_it_is(read, cell, row, label):
    text = "g,y\n" + "".join(
        f"{label.format(i if 's' in label else 'ab'[i % 2])},{cell if i == row else i + 0.5}\n" for i in range(40)
    )
    loaded, cell = read(text), cell.strip('"')
    with pytest.raises(LapError) as caught:
        loaded.table.column("y")
    assert f"`{cell}` (line {row + 2} of a.csv)" in caught.value.message
    assert "factor y" in caught.value.message
    assert (f'na="{cell}"' in caught.value.message) == (cell not in ("0,45", "45%"))  # which are measurements
    assert caught.value.message in said(loaded)
    assert contents(read(text, na=(cell,)).table)["y"] == [None if i == row else i + 0.5 for i in range(40)]


@pytest.mark.parametrize(("first", "second", "pointed_out"), [(1.5, 3, True), (3, 6, True), (7, 9, False)])
@pytest.mark.parametrize("between", ["", "{},SD,5,0.7\n"])
def test_averages_after_each_group_are_pointed_out(read, first, second, pointed_out, between):
    text = "g,rep,dose,y\n" + "".join(
        f"{g},1,5,1\n{g},2,5,{y}\n{between.format(g)}{g},Average,5,{summary}\n"
        for g, y, summary in (("a", 2, first), ("b", 5, second))
    )
    loaded = read(text)
    assert len(loaded.table) == text.count("\n") - 1
    assert ("2 rows with `Average` in `rep`" in said(loaded)) == pointed_out


@pytest.mark.parametrize("sep", ",;\t")
@pytest.mark.parametrize("padding", [0, 2])
@pytest.mark.parametrize("heading", ["", "[Results]\n"])
def test_an_instruments_settings_may_outnumber_its_rows(read, sep, padding, heading):
    settings = "".join(f"Setting {key}:,{'on' if i % 3 else i}{',' * padding}\n" for i, key in enumerate(ascii_letters))
    text = f"{settings}\n{heading}Well,g,OD,T\nA1,a,0.5,37\nA2,b,0.7,37\nA3,a,0.2,37\n"
    loaded = read(text.replace(",", sep))
    assert contents(loaded.table) == {
        "Well": ["A1", "A2", "A3"],
        "g": list("aba"),
        "OD": [0.5, 0.7, 0.2],
        "T": [37] * 3,
    }
    assert "above the table" in said(loaded)


def test_named_rows_above_a_wider_table_are_not_settings(read):
    rows = "".join(f"{name}{name},{i}\n" for i, name in enumerate(ascii_letters))
    with pytest.raises(LapError, match="has 3 cells"):
        read(f"Trial\nname,y\n{rows}\nof,mean,sd\ny,25.5,15.2\n")


def test_a_title_with_as_many_words_as_there_are_columns(read):
    rows = "".join(f"{i}\tS{i % 3}\tGAPDH\t20.{i}\t21.2\n" for i in range(1, 10))
    text = f"* Block Type = 96well\n* Dye = SYBR\n\nWell\tSample Name\tTarget\tCT\tCt Mean\n{rows}"
    table = read(text + "\nAnalysis Type\tSingleplex\nRQ Min Confidence Level\t95.0\n").table
    assert contents(table)["CT"][:2] == [20.1, 20.2]


def test_mostly_censored_values_are_still_strays(read):
    assert "`<0.01`" in read("g,y\n" + "a,<0.01\n" * 9 + "b,0.5\n").table.columns["y"].fault


def test_true_and_false_are_logical(read):
    column = read("ok,y\nTRUE,1\nNA,2\nTrue,3\n").table.column("ok")
    assert (column.logical, column.levels, column.codes.tolist()) == (True, ("FALSE", "TRUE"), [1, -1, 1])


def test_options_override_what_is_detected(read):
    assert contents(read("a:b\n1:2\n", sep=":").table) == {"a": [1], "b": [2]}
    assert contents(read("g;y\na;1,234\n", decimal=".").table)["y"] == [1234]
    assert contents(read("1,2\n3,4\n", skip=0).table) == {"1": [3], "2": [4]}
    assert contents(read("u,v\n7,8\nx,y\n3,4\n", skip=2).table) == {"x": [3], "y": [4]}
    assert contents(read("g,y\n?,-999.0\na,1\n", na=("?", "-999")).table) == {"g": [None, "a"], "y": [None, 1]}
    assert contents(read("g,y\nčas,1\n".encode("cp1250"), encoding="cp1250").table)["g"] == ["čas"]


@pytest.mark.parametrize(
    ("content", "settings", "words"),
    [
        ("", {}, "is empty"),
        (",,\n,,\n", {}, "is empty"),
        ("g,y\n", {}, "no rows"),
        ("g,y\na,1\nb,2,3\nc,4\n", {}, "line 3 of a.csv has 3 cells"),
        ("g,y\na,1\nb,c,d\nc,4\n", {}, "line 3 of a.csv has 3 cells"),
        ("g x y\na 1 2\nb 3\nc 4 5\n", {}, "write NA"),
        ("g,y\ns1,0,45\ns2,0,31\n", {}, "decimal mark"),
        ("g,y\na,b,0.5\na,c,0.3\n", {}, "add the missing name"),
        ('g,y\na,1\n"b,2\nc,3\n', {}, "line 3 of a.csv has a quote"),
        ('g,y\na,1\n"b,2\n"c",3\n', {}, "line 3 of a.csv has a quote"),
        (bytes(range(256)) * 4, {}, "binary"),
        (b"%PDF-1.4\n", {}, "PDF"),
        (b"PK\x03\x04junk", {}, "damaged"),
        (b"\xd0\xcf\x11\xe0junk", {}, "as a workbook"),
        ('[{"a": 1}]', {}, "JSON"),
        (gzip.compress(b"y\n" + b"1\n" * 999, mtime=0)[:-9], {}, "cut short"),
        (b"g\n\xe9\n", {"encoding": "utf-8"}, "not valid utf-8"),
        ("y\n1\n", {"encoding": "hex"}, "no encoding"),
        ("y\n1\n", {"sep": "ab"}, "one character"),
        ("y\n1\n", {"decimal": ";"}, "`decimal` is"),
        ("y\n1\n", {"skip": 5}, "lower `skip`"),
        ("y\n1\n", {"sheet": "1"}, "means nothing"),
    ],
)
def test_refusals(read, content, settings, words):
    with pytest.raises(LapError) as caught:
        read(content, **settings)
    assert words in caught.value.message


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_first_accent_may_come_late_in_a_file(read, encoding):
    loaded = read(("g,y\n" + "a,1\n" * 80_000 + "ü,2").encode(encoding))
    assert loaded.table.column("g").levels == ("a", "ü")
    assert ("Windows-1252" in said(loaded)) == (encoding == "cp1252")


def test_a_large_file_whose_encoding_changes_is_refused(read):
    with pytest.raises(LapError, match="not valid utf-8"):
        read(("g,y\nü,1\n" + "a,1\n" * 80_000).encode() + "ü,2\n".encode("cp1252"))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-32", "cp1250"])
def test_other_encodings_are_refused_until_they_are_named(read, encoding):
    content = "g,y\nšťáva,1\n".encode(encoding)
    with pytest.raises(LapError, match="`encoding=`"):
        read(content)
    assert contents(read(content, encoding=encoding).table) == {"g": ["šťáva"], "y": [1]}


@pytest.mark.parametrize("block", [4, 7, 64])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_blocks_may_end_anywhere(read, monkeypatch, block, encoding):
    monkeypatch.setattr(stream, "BLOCK", block)
    table = read(("title\r\n\r\ng,y\r\n" + '"é\r\nb",1\r\n\r\nc,2\r\n' * 20).encode(encoding)).table
    assert contents(table) == {"g": ["é\nb", "c"] * 20, "y": [1, 2] * 20}
    assert table.lines.tolist() == [line + 4 * i for i in range(20) for line in (4, 7)]


def test_rows_stream_without_the_rest_being_read(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"g;y\n" + b"a;1\n" * 1_000_000, 1)[:-20])
    with open_rows(tmp_path / "a.gz", Log("a.gz"), limit=None) as (layout, rows):
        batch = next(rows)
        assert (layout.sep, layout.names, batch.lines[0], batch.cells[:2]) == (";", ["g", "y"], 2, ["a", "1"])
        with pytest.raises(LapError, match="cut short"):
            list(rows)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda b: gzip.compress(b) + gzip.compress(b"1\n")])
def test_the_size_limit_counts_unpacked_bytes(tmp_path, pack):
    (tmp_path / "a").write_bytes(pack(b"y\n" + b"1\n" * 600_000))
    with pytest.raises(LapError, match="more than 1 MB"), open_rows(tmp_path / "a", Log("a"), limit=10**6) as (_, rows):
        list(rows)


@pytest.mark.parametrize(("module", "limit"), [(reader, "MAX_CELLS"), (reader, "MAX_COLUMNS"), (stream, "MAX_LINE")])
def test_other_limits(read, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(LapError, match="limit"):
        read("a,b,c\n1,2,3")


def test_notes_of_one_kind_are_capped(read):
    notes = read(",".join(["y"] * 50) + "\n" + ",".join(["1"] * 50)).notes
    assert len(notes) == 7 and "43 more" in notes[-1]["message"]


@pytest.mark.parametrize(
    ("cells", "advice"),
    [("45% 0.5 30% 20%", "one unit; if"), ("1,5 2.5 3,5 4,5", "one unit; if"), ("0.4 <0.01 0.5 0.7", "biases a fit")],
)
def test_the_advice_on_a_stray_cell_throws_no_measurement_away_unawares(tmp_path, cells, advice):
    (tmp_path / "a.csv").write_text("g;y\n" + "".join(f"a;{cell}\n" for cell in cells.split()))
    assert advice in read_file(tmp_path / "a.csv").table.columns["y"].fault
