"""Prism's XML projects."""

import pytest
from saving import contents
from support import column, last

from lapdsl import LapError
from lapdsl.data.reading.log import Settings
from lapdsl.data.reading.reader import read_file


def part(tag, title, *subcolumns):
    """Each subcolumn is its cells with spaces between; `_` is empty, and a star marks one that is excluded."""

    def cell(text):
        return "<d/>" if text == "_" else f'<d Excluded="1">{text[:-1]}</d>' if text[-1] == "*" else f"<d>{text}</d>"

    inside = "".join(f"<Subcolumn>{''.join(map(cell, cells.split()))}</Subcolumn>" for cells in subcolumns)
    return f"<{tag}><Title>{title}</Title>{inside}</{tag}>"


def table(title, *parts, tag="Table", **attributes):
    spelled = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f'<{tag} ID="{title}"{spelled}><Title>{title}</Title>{"".join(parts)}</{tag}>'


PROJECT = (
    '\ufeff<?xml version="1.0" encoding="UTF-8"?>\n<GraphPadPrismFile xmlns="http://graphpad.com/prism/Prism.htm">'
    '<TableSequence><Ref ID="Columns"/></TableSequence>'
    + table("Unused", part("YColumn", "", ""))
    + table(
        "Columns",
        part("YColumn", "<B>10</B><BR/>µM", "1,234 2* 3."),
        part("YColumn", "", "_ _"),
        part("YColumn", "", "4 _ _ _"),
    )
    + table(
        "Grouped",
        part("RowTitlesColumn", "", "pre post"),
        part("YColumn", "WT", "1 3", "2 40*", "_ 5"),
        part("YColumn", "KO", "5 10", "7 12", ""),
        tag="HugeTable",
        YFormat="replicates",
    )
    + table(
        "XY",
        part("XColumn", "Day", "0 2"),
        part("XAdvancedColumn", "Day", "1-Mar-2024 3-Mar-2024"),
        part("YColumn", "OD", "0.1 0.4"),
        XFormat="date",
    )
    + table("Means", part("XColumn", "", "1 2", ".1 .2"), part("YColumn", "A", "5 6", "1 2", "3 3"), YFormat="SDN")
    + "</GraphPadPrismFile>"
)


@pytest.fixture
def read(tmp_path):
    def load(text=PROJECT, **settings):
        (tmp_path / "a.pzfx").write_text(text, encoding="utf-8")
        return read_file(tmp_path / "a.pzfx", Settings(**settings))

    return load


def test_the_first_table_that_holds_anything_is_read_as_it_stands(read):
    loaded = read()
    assert contents(loaded.table) == {"10 µM": [1.234, None, 3], "C": [4, None, None]}
    others, excluded = (entry["message"] for entry in loaded.notes)
    assert "`sheet=` chooses `Grouped`, `XY` or `Means`" in others and "1 value that Prism excludes" in excluded


def test_replicates_get_a_row_each_and_groups_keep_their_order(read, tmp_path):
    assert contents(read(sheet="Grouped").table) == {
        "row": ["pre", "pre", "post", "post", "post", "pre", "pre", "post", "post"],
        "group": ["WT"] * 5 + ["KO"] * 4,
        "replicate": [1, 2, 1, 2, 3, 1, 2, 1, 2],
        "value": [1, 2, 3, None, 5, 5, 7, 10, 12],
    }
    fit = last(f'data "{(tmp_path / "a.pzfx").as_posix()}" sheet=3; noise normal; fit value ~ row * group')
    assert column(fit, "estimate") == pytest.approx([1.5, 2.5, 4.5, 2.5])


@pytest.mark.parametrize(
    ("kind", "name", "expected"),
    [("", "row", ["1", "1", "2", "1"]), ("Nested", "subject", ["A 1", "A 2", "A 1", "B 1"])],
)
def test_untitled_rows_and_subjects_are_numbered(read, kind, name, expected):
    parts = part("YColumn", "A", "1 2", "3"), part("YColumn", "B", "4", "")
    text = f"<GraphPadPrismFile>{table('T', *parts, TableType='TwoWay', ExtTableType=kind)}</GraphPadPrismFile>"
    assert contents(read(text).table)[name] == expected


def test_x_with_its_dates_or_errors_and_summaries(read):
    assert contents(read(sheet="XY").table) == {
        "Day": [0, 2],
        "Day_date": ["1-Mar-2024", "3-Mar-2024"],
        "OD": [0.1, 0.4],
    }
    loaded = read(sheet="Means")
    expected = {"X": [1, 2], "X_error": [0.1, 0.2], "group": ["A", "A"], "mean": [5, 6], "sd": [1, 2], "n": [3, 3]}
    assert contents(loaded.table) == expected and "holds means" in loaded.notes[0]["message"]


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (PROJECT, {"sheet": "Groupd"}, "did you mean `Grouped`"),
        (PROJECT, {"sheet": "Unused"}, "is empty"),
        (PROJECT, {"skip": 1}, "means nothing for a Prism file"),
        (PROJECT[:900], {}, "cut short"),
        ("<GraphPadPrismFile/>", {}, "is empty"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><GraphPadPrismFile>&b;</GraphPadPrismFile>', {}, "document type"),
    ],
)
def test_refusals(read, text, settings, words):
    with pytest.raises(LapError, match=words):
        read(text, **settings)
