"""The paper's files, saved again in each way, must read as they did."""

import itertools

import pytest
from saving import DIALECTS, EDITS, PACKINGS, contents, decimal_commas, rows_of, text_of

from lapdsl.data.reading.reader import read_file

PAPER = ("sim1", "sim2", "h19")
LEAVE_OUT = {
    "title",
    "export details",
    "comments",
    "units",
    "descriptions",
    "total",
    "mean and footnote",
    "two files joined",
}


def expected(name):
    header, *rows = rows_of(name)
    return {key: [float(row[j]) if j else row[j] for row in rows] for j, key in enumerate(header)}


@pytest.mark.parametrize("edit", EDITS)
def test_every_edit_in_every_dialect(edit, tmp_path):
    packings = itertools.cycle(list(PACKINGS)[len(edit) % 5 :] + list(PACKINGS))
    for name, dialect in itertools.product(PAPER, DIALECTS):
        packing = next(packings)
        (tmp_path / "a.csv").write_bytes(PACKINGS[packing](DIALECTS[dialect](EDITS[edit](rows_of(name)))))
        loaded = read_file(tmp_path / "a.csv")
        assert contents(loaded.table) == expected(name), (name, dialect, packing)
        assert edit not in LEAVE_OUT or any(note["code"] == "skipped" for note in loaded.notes)
        assert edit != "as it is" or not loaded.notes


@pytest.mark.parametrize(
    "save",
    [
        lambda rows: text_of(rows, " "),
        lambda rows: text_of(decimal_commas(rows), " "),
        lambda rows: "".join("".join(f"{cell:>12}" for cell in row) + "\n" for row in rows),
        lambda rows: text_of(rows, "\t").replace("\t", "\t\t").replace("\t\t", "\t", 1),
        lambda rows: "# " + text_of(rows, " "),
        lambda rows: "# " + text_of(rows),
        lambda rows: "Results of the second run\n" + text_of(rows, " "),
        lambda rows: "Study A, run 2\n" + text_of(rows),
        lambda rows: '"Final" results\n' + text_of(rows),
        lambda rows: text_of(rows) + "Note: measured by Ana, Ben, Cy, and Di\n",
        lambda rows: text_of(EDITS["row numbers with no header"](rows), " "),
        lambda rows: "".join(", ".join(f'"{cell}"' for cell in row) + " \n" for row in rows),
        lambda rows: f"```csv\n{text_of(rows)}```\n",
        lambda rows: "".join(f"| {' | '.join(row)} |\n" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]),
        lambda rows: text_of(rows) + "\x1a",
    ],
)
@pytest.mark.parametrize("name", PAPER)
def test_typed_and_printed_forms(name, save, tmp_path):
    (tmp_path / "a.txt").write_text(save(rows_of(name)))
    assert contents(read_file(tmp_path / "a.txt").table) == expected(name)


@pytest.mark.parametrize("edit", [edit for edit in EDITS if edit != "row numbers with no header"])
def test_workbooks(edit, tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    for row in EDITS[edit](rows_of("h19")):
        book.active.append([float(cell) if cell.replace(".", "").isdigit() else cell or None for cell in row])
    book.save(tmp_path / "a.xlsx")
    assert contents(read_file(tmp_path / "a.xlsx").table) == expected("h19")
