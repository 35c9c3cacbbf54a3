"""Moodle's and Canvas's downloads in, and their gradebooks out."""

import csv
import json
import zipfile
from pathlib import Path

import pytest
from classroom import enter, exercise_text

from lapdsl.cli import main
from lapdsl.teaching import grade, submissions
from lapdsl.teaching.attempt import Attempt
from lapdsl.teaching.exercise import load

WORK = "fit y ~ group; compare y ~ 1"
EXERCISE = exercise_text("noise laplace p=9; simulate n=8 means=[0, 0.1]", WORK, "answer p p_value\n[question: p]\n?")
MOODLE = (
    'Identifier,"Full name","Email address",Status,Grade,"Maximum Grade","Grade can be changed",'
    '"Last modified (submission)","Last modified (grade)","Feedback comments"\n'
)
CANVAS = """\
Student,ID,SIS User ID,SIS Login ID,Section,Quiz (76),Week 3 (77),Current Score
,,,,,,Manual Posting,
    Points Possible,,,,,5.00,10.00,(read only)
"Lovelace, Ada",11,s1,ada,A,4.00,,80.00
"Ng, Zoë",12,s2,zoe,A,,3.00,
"Li, Wei",13,s3,wei1,A,,,
"Li, Wei",14,s4,wei2,A,,,
"Away, Al",15,s5,al,A,,EX,
"""


@pytest.fixture(autouse=True)
def classroom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("e.exercise").write_text(EXERCISE)


def answer(student, right=True):
    """As `learn` saves it. The P value is typed, so that it is right for this student's data alone."""
    attempt = Attempt(load("e.exercise"), student)
    p = enter(attempt, WORK)[-1].rows[-1]["p_value"]
    enter(attempt, f"answer p {p if right else 2:.5g}")
    return attempt.answer_text()


def zipped(files):
    with zipfile.ZipFile("answers.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return "answers.zip"


@pytest.fixture
def filled(capsys):
    """The gradebook's rows after marking, and the notes by their codes."""

    def run(gradebook, files, *flags, separator=","):
        Path("book.csv").write_text(gradebook, encoding="utf-8")
        status = main(["grade", "e.exercise", zipped(files), "--roster", "book.csv", "--to", "out.csv", *flags])
        out, err = capsys.readouterr()
        assert status == 0, err
        assert Path("book.csv").read_text(encoding="utf-8") == gradebook
        notes = {}
        for text in " ".join(out.split()).split("Note [")[1:]:
            code, _, message = text.partition("]: ")
            notes[code] = notes.get(code, "") + message
        with open("out.csv", encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file, delimiter=separator))[1:], notes

    return run


def worksheet(*names, status="Submitted for grading"):
    return MOODLE + "".join(
        f'"Participant {at}","{name}",s{at}@example.org,"{status}",,20.00,Yes,-,-,\n'
        for at, name in enumerate(names, 1)
    )


def test_moodle(filled):
    typed = "".join(f"<p>{line}</p>" for line in answer("Ben Okri").splitlines())
    files = {
        "Zoë Ng_1_assignsubmission_file/final (2).lap": answer("Zoë Ng"),
        "Zoë Ng_1_assignsubmission_file/plot.png": "x",
        "Wei Li_2_assignsubmission_file_/a.lap": answer("Wei Li", right=False),
        "Wei Li_3_assignsubmission_file_a.lap": answer("Wei Li"),
        "Ben Okri_4_assignsubmission_onlinetext/onlinetext.html": f"<!DOCTYPE html><html><body>{typed}</body></html>",
        "Cho Kim_5_assignsubmission_file/work.docx": "PK\x03\x04",
        "Team Red_6_assignsubmission_file/a.lap": answer("Team Red"),
        "Left Course_99_assignsubmission_file/a.lap": answer("Left Course"),
        "__MACOSX/._a.lap": "x",
    }
    rows, notes = filled(worksheet("Zoë Ng", "Wei Li", "Wei Li", "Ben Okri", "Cho Kim", "Di Absent"), files)
    assert [row[4] for row in rows] == ["20.00", "10.00", "20.00", "20.00", "", ""]
    assert rows[1][:4] + rows[1][5:9] == [
        *("Participant 2", "Wei Li", "s2@example.org", "Submitted for grading"),
        *("20.00", "Yes", "-", "-"),
    ]
    assert "You answer 2" in rows[1][9] and "Cho Kim" in notes["unmarked"] and "Di Absent" in notes["absent"]
    assert "Team Red" in notes["unmatched"] and "Left Course" in notes["unmatched"] and "duplicate" not in notes


def test_moodle_late_anonymous_and_in_german(filled):
    files = {"Ada Lovelace_1_assignsubmission_file/a.lap": answer("Ada Lovelace")}
    rows, notes = filled(worksheet("Ada Lovelace", status="Submitted for grading - 2 hours late"), files)
    assert rows[0][4] == "20.00" and "Ada Lovelace" in notes["late"]
    german = "ID;Vollständiger Name;Status;Bewertung;Bestwertung;Feedback als Kommentar\n"
    rows, _ = filled(german + "Teilnehmer/in1;Ada Lovelace;abgegeben;;7,50;\n", files, separator=";")
    assert rows[0][3:] == ["7,50", "7,50", "Right."]
    blind = (
        'Identifier,Status,Grade,"Maximum Grade"\n"Participant 1",Submitted,,2.00\n"Participant 2",Submitted,,2.00\n'
    )
    rows, notes = filled(blind, {"Participant_2_assignsubmission_file/a.lap": answer("Ada Lovelace")})
    assert [row[2] for row in rows] == ["", "2.00"] and "Participant 1" in notes["absent"]


def test_a_teams_mark_goes_to_its_members(filled):
    book = 'Identifier,"Full name",Status,Group,Grade,"Maximum Grade"\n' + "".join(
        f"Participant {at},{name},Submitted,{team},,20.00\n"
        for at, (name, team) in enumerate([("Wei Li", "Blue"), ("Ada", "Team_Li"), ("Ben", "Team_Li"), ("Cho", "")], 1)
    )
    rows, notes = filled(book, {"Team Li_1_assignsubmission_file/a.lap": answer("Ada"), "blue.lap": WORK})
    assert [row[4] for row in rows] == ["", "20.00", "20.00", ""] and "blue" in notes["unmatched"]


def test_an_input_that_was_undone_does_not_spoil_the_work_after_it():
    failed = "noise normal; fit z ~ 1"
    undone = "<input>:1:19: no column `z`\nThe statement before it was undone too. The Up arrow brings the input back."
    cells = [
        {"cell_type": "code", "source": failed, "outputs": [{"output_type": "error"}]},
        {"cell_type": "code", "source": WORK, "outputs": []},
    ]
    answers = {"paste": f"learn> {failed}\n{undone}\nlearn> {WORK}", "notebook": json.dumps({"cells": cells})}
    answers["stopped"] = f"learn> noise normal; power\n^C\nInterrupted; the session is as it was.\nlearn> {WORK}"
    assert [row["points"] for row in grade("e.exercise", answers).rows] == [1, 1, 1]


def test_canvas(filled):
    files = {
        "lovelaceada_11_900_work.lap": answer("Ada Lovelace", right=False),
        "lovelaceada_11_950_work-1.lap": answer("Ada Lovelace"),
        "ngzoë_LATE_12_901_my_2_tries.lap": answer("Zoë Ng", right=False),
        "liwei_13_902_a.lap": answer("Wei Li"),
        "liwei_13_903_b.lap": answer("Wei Li", right=False),
        "liwei_14_text.html": f"<html><h1>Week 3: Wei Li</h1><div><p>{WORK}</p><p>answer p p_value</p></div></html>",
        "awayal_15_904_a.lap": answer("Al Away"),
    }
    rows, notes = filled(CANVAS, files, "--column", "Week 3")
    assert [row[6] for row in rows] == ["Manual Posting", "10.00", "10.00", "5.00", "", "10.00", "EX"]
    before = list(csv.reader(CANVAS.splitlines()))[1:]
    assert [row[:6] + row[7:] for row in rows] == [row[:6] + row[7:] for row in before]
    assert "Ng, Zoë" in notes["late"] and "Ng, Zoë" in notes["changed"] and "Li, Wei" in notes["ambiguous"]
    assert "lovelaceada" in notes["duplicate"] and "signed" not in notes


def test_a_column_is_never_guessed(capsys):
    Path("book.csv").write_text(CANVAS, encoding="utf-8")
    assert main(["grade", "e.exercise", zipped({"a.lap": WORK}), "--roster", "book.csv", "--to", "out.csv"]) == 1
    assert "--column" in capsys.readouterr().err and not Path("out.csv").exists()


def test_a_plain_list_is_matched_by_whole_names(filled):
    book = "First name,Last name,Email\nAda,Lovelace,al@x.org\nWei,Li,w1@x.org\nWei,Li,w2@x.org\nBen,Okri,bo@x.org\n"
    files = {"lovelace_ada.lap": WORK, "Wei Li.lap": WORK, "bo.lap": WORK, "Ben.lap": WORK}
    rows, notes = filled(book, files)
    assert [row[3] for row in rows] == ["1", "", "", "1"] and "Wei Li" in notes["ambiguous"]
    assert notes["unmatched"].strip().endswith(": `Ben`.")


def test_names_and_feedback_stay_text(filled):
    level = "let `<b>x</b>` = y * y; fit `<b>x</b>` ~ group; compare ~ 1"
    files = {"=1+1_1_assignsubmission_file/a.lap": answer("=1+1"), "bxb_2_assignsubmission_file/a.lap": level}
    rows, _ = filled(worksheet("=1+1", "<b>x</b>"), files)
    assert [(row[1], row[4]) for row in rows] == [("'=1+1", "20.00"), ("<b>x</b>", "0.00")]
    assert "&lt;b&gt;x&lt;/b&gt;" in rows[1][9] and "<b>" not in rows[1][9]
    result = grade("e.exercise", {"<b>x</b>": WORK})
    assert "&lt;b&gt;x" in result._repr_html_() and "<b>" not in result._repr_html_()


def test_renaming_cannot_change_a_mark_and_other_data_are_reported(filled):
    text = answer("Ada Lovelace")
    result = grade("e.exercise", {"Ada Lovelace": text, "x": text, "unsigned": text.replace("# lapdsl", "#")})
    assert [row["points"] for row in result.rows] == [2, 2, 1] and "signed Ada Lovelace" in result.notes[0]["message"]
    Path("e.exercise").write_text(EXERCISE.replace("0.1]", "0.3]"))
    rows, notes = filled(worksheet("Ada Lovelace"), {"Ada Lovelace_1_assignsubmission_file/a.lap": text})
    assert rows[0][4] == "" and "Ada Lovelace" in notes["other-data"]


def test_an_unsigned_answer_keeps_its_name_inside_the_platforms():
    unsigned = "\n".join(line for line in answer("ada l").splitlines() if not line.startswith("# lapdsl"))
    files = {"Ada Lovelace_1_assignsubmission_file/ada_l.lap": unsigned, "lovelaceada_2_5_ada_l-1.lap": unsigned}
    assert [row["points"] for row in grade("e.exercise", zipped(files)).rows] == [2, 2]


def test_a_zip_is_read_in_place(tmp_path):
    rows = grade("e.exercise", zipped({"../up.lap": WORK, "big.lap": "#" * 3_000_000})).rows
    assert [row["status"] for row in rows] == ["marked", "unreadable"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["answers.zip", "e.exercise"]
    assert not (tmp_path.parent / "up.lap").exists()


@pytest.mark.parametrize(("limit", "value"), [("MOST_ZIP_ENTRIES", 1), ("MOST_ZIP_BYTES", 5_000)])
def test_a_zips_limits(limit, value, monkeypatch, capsys):
    monkeypatch.setattr(submissions, limit, value)
    assert main(["grade", "e.exercise", zipped({"a.lap": "#" * 9_000, "b.lap": ""})]) == 1
    assert "limit" in capsys.readouterr().err


def test_a_zip_that_is_cut_short(capsys):
    Path("cut.zip").write_bytes(Path(zipped({"a.lap": WORK})).read_bytes()[:40])
    assert main(["grade", "e.exercise", "cut.zip"]) == 1 and "cut short" in capsys.readouterr().err
