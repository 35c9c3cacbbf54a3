"""EPIC v2's suffixes, on either side of `exclude=`, `annotate=` and `take`."""

import csv
from pathlib import Path

import pytest
from support import column, last

SUFFIXED = ["cg01_TC21", "cg01_BC21", "cg02_TC11", "ch.1.03F_BO110"]
PLAIN = ["cg01", "cg02", "ch.1.03F"]


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.csv").write_text("id,g\na,u\nb,u\nc,u\nd,v\ne,v\nf,v\n")

    def scan(sites, rest):
        Path("m.csv").write_text(
            "site,a,b,c,d,e,f\n" + "".join(f"{s},1,2,4,3,7,{9 + i}\n" for i, s in enumerate(sites))
        )
        return last(f'data "s.csv"; noise normal; scan "m.csv" ~ g id=id {rest}')

    return scan


@pytest.mark.parametrize(
    ("sites", "listed", "gone"),
    [
        (SUFFIXED, "cg01\nch.1.03F", ["cg01_TC21", "cg01_BC21", "ch.1.03F_BO110"]),
        (SUFFIXED, "cg01_BC21", ["cg01_BC21"]),
        (PLAIN, "cg01_BC21", ["cg01"]),
        (["gene_TC21", "other"], "gene", []),
    ],
)
def test_exclude(scan, sites, listed, gone):
    Path("x.txt").write_text(listed)
    assert set(column(scan(sites, 'exclude="x.txt"'), "response")) == set(sites) - set(gone)


@pytest.mark.parametrize(("sites", "listed"), [(SUFFIXED, PLAIN), (PLAIN, SUFFIXED), (SUFFIXED, SUFFIXED)])
def test_annotate(scan, sites, listed):
    Path("a.csv").write_text("gene,Name\n" + "".join(f"G{name[3]},{name}\n" for name in reversed(listed)))
    result = scan(sites, 'annotate="a.csv" to="out.csv"')
    rows = csv.DictReader(Path("out.csv").read_text().splitlines())
    assert {row["response"]: row["gene"] for row in rows} == {name: f"G{name[3]}" for name in sites}
    assert not [entry for entry in result.notes if entry["code"] == "annotation"]


def test_take(scan):
    assert scan(SUFFIXED, "; take cg01, cg02").info["columns"] == SUFFIXED[:3]
    assert scan(SUFFIXED, "; take cg01_BC21").info["columns"] == ["cg01_BC21"]
    assert scan(PLAIN, "; take cg02_TC11").info["columns"] == ["cg02"]
