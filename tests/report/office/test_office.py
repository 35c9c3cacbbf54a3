"""Word and Excel files, read back with python-docx and openpyxl."""

import base64
import sys
import zipfile

import docx
import openpyxl
import pytest
from samples import AWKWARD, awkward, comparison
from support import error_of, last

import lapdsl
from lapdsl import LapError
from lapdsl.cli import main
from lapdsl.report import office
from lapdsl.report.grid import grid_of
from lapdsl.result import Heading, Phrase, View, report

TEXTS = [*AWKWARD, "<r><t>x</t></r>", "<r>", "{=A1}", "http://a.b/c", "007", "1e5", "_x000D_", "</w:t>", "]]>"]
FIT = "data sim1; noise normal; fit y ~ treatment; summary"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def in_word(result, folder):
    office.write_result(folder / "t.docx", result)
    return docx.Document(folder / "t.docx")


def in_excel(result, folder):
    office.write_result(folder / "t.xlsx", result)
    return openpyxl.load_workbook(folder / "t.xlsx")


def texts_of(table):
    return [[cell.text for cell in row.cells] for row in table.rows]


def wide(columns):
    return report("x", [{"term": "a"} | {f"c{j}": 1234.5 + j for j in range(columns)}])


def test_word_has_the_printed_table_with_its_title_and_notes(tmp_path):
    word = in_word(comparison(), tmp_path)
    assert texts_of(word.tables[0]) == [
        ["Model", "Deviance", "Df", "D_gen", "Pr(>Chi)", ""],
        ["y ~ 1", "1234.568", "", "", "", ""],
        ["y ~ a", "1033.089", "1", "201.479", "4.37 × 10−34", "***"],
    ]
    assert [run.text for run in word.tables[0].cell(2, 4).paragraphs[0].runs if run.font.superscript] == ["−34"]
    assert (word.paragraphs[0].text, word.paragraphs[0].style.name) == ("Analysis of deviance", "Caption")
    assert word.paragraphs[-1].text.endswith("with ν ≈ 2·ζ²; type noise laplace p=3")


def test_word_keeps_text_as_text(tmp_path):
    word = in_word(awkward([*TEXTS, "a\x07\uffff"]), tmp_path)
    assert [row[0] for row in texts_of(word.tables[0])[1:]] == [*TEXTS, "a\\x07\ufffd"]
    assert set(TEXTS) <= {paragraph.text for paragraph in word.paragraphs}


@pytest.mark.parametrize(("columns", "turned", "pieces"), [(6, False, 1), (18, True, 1), (30, True, 2)])
def test_a_wide_table_turns_the_page_and_then_continues_below(columns, turned, pieces, tmp_path):
    word = in_word(wide(columns), tmp_path)
    (page,) = word.sections
    assert (page.page_width > page.page_height, len(word.tables)) == (turned, pieces)
    room = page.page_width - page.left_margin - page.right_margin
    assert all(sum(column.width for column in table.columns) <= room for table in word.tables)
    assert [cell for table in word.tables for cell in texts_of(table)[1][1:]] == list(
        grid_of(wide(columns)).rows[0][1:]
    )


def test_excel_stores_whole_numbers_and_shows_them_as_printed(tmp_path):
    sheet = in_excel(comparison(), tmp_path).active
    assert [cell.value for cell in sheet[1]][:5] == ["Model", "Deviance", "Df", "D_gen", "Pr(>Chi)"]
    assert [cell.value for cell in sheet[3]][:6] == ["y ~ a", 1033.0886, 1, 201.47921, 4.3712e-34, "***"]
    assert [cell.number_format for cell in sheet[3]][1:5] == ["0.000", "0", "0.000", "0.00E+00"]
    assert sheet["A5"].value == "Analysis of deviance" and sheet.cell(sheet.max_row, 1).value.startswith("Note [scale]")


def test_excel_gives_each_number_of_a_phrase_a_cell(tmp_path):
    layout = ({"a": Phrase("-1.5 (-2.0, NA)", (-1.51, -2.02, None))}, {"a": Phrase("3 (7.5%)", (3, 7.5))})
    book = in_excel(
        report("x", [{"k": "v", "b": 1e-9}], view=View(headings=(Heading("a", "A"),), layout=layout)), tmp_path
    )
    printed, rows = book.worksheets
    assert list(printed.values) == [("A", None, None), (-1.51, -2.02, "NA)"), (3, 7.5, None)]
    assert printed["B2"].number_format == '"("0.0",";"("-0.0","'
    assert list(rows.values) == [("k", "b"), ("v", 1e-9)] and rows["B2"].number_format == "General"


def test_excel_keeps_text_as_text(tmp_path):
    sheet = in_excel(awkward(TEXTS), tmp_path).active
    cells = [row[0] for row in sheet.iter_rows(2, len(TEXTS) + 1)]
    assert [cell.value for cell in cells] == TEXTS
    assert all(cell.data_type == "s" and cell.quotePrefix for cell in cells)
    xml = zipfile.ZipFile(tmp_path / "t.xlsx").read("xl/worksheets/sheet1.xml")
    assert b"<f" not in xml and b"hyperlink" not in xml


@pytest.mark.parametrize("name", ["t.docx", "t.xlsx"])
def test_a_figure_is_inside_the_file(name):
    lapdsl.run(f'data sim1; plot y ~ treatment; save "{name}"')
    archive = zipfile.ZipFile(name)
    (image,) = (part for part in archive.namelist() if "/media/" in part)
    assert archive.read(image).startswith(b"\x89PNG")


def test_a_saved_workbook_loads_again_and_the_script_can_be_run_twice():
    for _ in range(2):
        results = lapdsl.run(f'{FIT}; save "t.xlsx"; data "t.xlsx"; show')
    summary = next(result for result in results if result.kind == "summary")
    assert [row["Estimate"] for row in results[-1].rows[:2]] == pytest.approx([r["estimate"] for r in summary.rows])


def test_a_file_that_someone_has_worked_on_is_kept(tmp_path):
    for _ in range(2):
        assert last(f'{FIT}; save "t.docx"').info["format"] == "word"
    edited = docx.Document("t.docx")
    edited.core_properties.last_modified_by = "A. Writer"
    edited.save("t.docx")
    openpyxl.Workbook().save("t.xlsx")
    for name in ("t.docx", "t.xlsx"):
        before = (tmp_path / name).read_bytes()
        assert "another program saved it last" in error_of(f'{FIT}; save "{name}"').message
        assert main(["-e", 'data sim1; save data "ran.csv"', "--report", name]) == 1
        assert (tmp_path / name).read_bytes() == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["t.docx", "t.xlsx"]


def test_tables_beyond_the_limits_are_refused(tmp_path):
    with pytest.raises(LapError, match=r"save it as \.xlsx"):
        in_word(report("x", [{"a": "x"}] * 200_001), tmp_path)
    with pytest.raises(LapError, match="32,767 characters"):
        in_excel(report("x", [{"a": "x" * 40_000}]), tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_missing_extra_is_named_before_the_script_runs(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "docx", None)
    monkeypatch.setattr("lapdsl.extras.is_installed", lambda package: False)
    assert main(["-e", FIT, "--report", "r.docx"]) == 1
    printed = capsys.readouterr()
    assert '".[office]"' in printed.err and not printed.out


def test_a_report_has_the_statements_and_ends_with_any_error():
    script = f"# first look\n{FIT}; fit y ~ nothing"
    assert main(["-e", script, "--report", "r.docx"]) == main(["-e", script, "--report", "r.xlsx"]) == 1
    word = docx.Document("r.docx")
    code = [paragraph.text for paragraph in word.paragraphs if paragraph.style.name == "Statement"]
    assert code[0] == "# first look\ndata sim1" and "no column `nothing`" in code[-1]
    assert texts_of(word.tables[-1])[2][0] == "treatmentL"
    book = openpyxl.load_workbook("r.xlsx")
    assert book.sheetnames[-2].endswith(" summary") and book.sheetnames[-1] == "script"
    assert any("no column `nothing`" in line for (line,) in book["script"].values)


def test_a_markdown_page_keeps_its_prose_in_word(tmp_path):
    dot = "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg=="
    (tmp_path / "dot.png").write_bytes(base64.b64decode(dot))
    (tmp_path / "art.svg").write_text("<svg/>")
    prose = "## Results\n\nA **bold** <b>\n[link](http://a.b).\n\n3. one\n   - two\n4. three\n\n|a|b|\n|-|-|\n|1|`2`|\n"
    (tmp_path / "n.md").write_text(f"# Birds\n\n{prose}\n![dot](dot.png) ![art](art.svg)\n\n```lap\n{FIT}\n```\nEnd.")
    assert main(["n.md", "--report", "r.docx"]) == 0
    word = docx.Document("r.docx")
    texts = [paragraph.text.rstrip() for paragraph in word.paragraphs]
    assert texts[0] == "Birds" and texts[-1] == "End." and word.paragraphs[2].style.name == "Heading 2"
    assert texts[2:7] == ["Results", "A bold <b> link (http://a.b).", "3. one", "• two", "4. three"]
    assert [run.text for run in word.paragraphs[3].runs if run.bold] == ["bold"]
    assert texts_of(word.tables[0]) == [["a", "b"], ["1", "2"]] and len(word.inline_shapes) == 1
    assert any("save it as PNG" in text for text in texts)
