"""Moodle's and Canvas's downloads in, and their gradebooks out."""

import csv
import json
import zipfile
from pathlib import Path

import pytest
from classroom import enter, exercise_text

from lapdsl.cli import main
from lapdsl.teaching import grade
from lapdsl.teaching.exercises.attempt import Attempt
from lapdsl.teaching.exercises.file import load
from lapdsl.teaching.platforms import submissions
from lapdsl.teaching.platforms.gradebook import Gradebook
from lapdsl.teaching.platforms.roster import Roster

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
        "lovelaceada_11_900_work.lap": answer("Ada Lovelace"),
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
    assert "Lovelace, Ada" in notes["duplicate"] and "signed" not in notes


def test_files_that_came_together_do_not_replace_one_another(filled):
    files = {"lovelaceada_11_90210_ex-1.lap": answer("Ada Lovelace"), "lovelaceada_11_90211_ex-2.lap": "fit y ~ 1"}
    rows, notes = filled(CANVAS, files, "--column", "Week 3")
    assert rows[2][6] == "" and "several answers whose marks differ: `Lovelace, Ada`" in notes["ambiguous"]


def teams(*names):
    heading = 'Identifier,"Full name",Status,Group,Grade,"Maximum Grade"\n'
    return heading + "".join(f"Participant {at},S{at},Submitted,{name},,20.00\n" for at, name in enumerate(names, 1))


def test_teams_with_like_names(filled):
    files = {f"{team}_assignsubmission_file/a.lap": WORK for team in ("Group 1.1_7", "A B_8", "Ramp;D_9", "2.2_6")}
    rows, notes = filled(teams("Group 1.1", "Group 11", "A_B", "A B", "R&D", "22"), files)
    assert [row[4] for row in rows] == ["10.00", "", "", "", "10.00", ""]
    assert "A B (S3 or S4)" in notes["ambiguous"] and "2.2" in notes["unmatched"]


def test_a_number_at_the_end_of_a_canvas_teams_name_is_no_students_id(filled):
    people = [("A", 12, "Team_1.2"), ("B", 4711, "Team_12"), ("C", 13, "Team_12"), ("Dee", 14, ""), ("E", 15, "")]
    book = "Student,ID,Section,Group,Quiz (1)\n" + "".join(f"{name},{at},S,{team},\n" for name, at, team in people)
    files = {"team_12_4711_90210_a.lap": WORK, "dee_14_90211_20260301_a.lap": WORK, "team_15_4712_90212_a.lap": WORK}
    rows, notes = filled(book, files)
    assert [row[4] for row in rows] == ["", "1", "1", "1", ""] and "team_15" in notes["unmatched"]
    (row,) = grade("e.exercise", zipped({"team_12_4711_90210_a.lap": WORK})).rows
    assert (row["student"], row["id"]) == ("team_12", "4711")


def test_a_cell_that_quarto_would_not_run_is_skipped():
    off = "```{lap}\n#| eval: false\n%s\n```\n"
    answers = {"ada": off % "where y > 0" + f"```{{lap}}\n{WORK}\n```", "ben": off % WORK}
    assert [row["points"] for row in grade("e.exercise", answers).rows] == [1, 0]


def written(content, files):
    """The bytes of the filled-in copy."""
    Path("book.csv").write_bytes(content)
    assert main(["grade", "e.exercise", zipped(files), "--roster", "book.csv", "--to", "out.csv"]) == 0
    return Path("out.csv").read_bytes()


def test_the_teachers_feedback_is_kept_and_other_rows_are_not_touched():
    head, absent = (
        "\ufeff" + MOODLE.replace("\n", "\r\n"),
        '"Participant 2",Ben,"",,,20.00,Yes,-,-,- extension until May',
    )
    row = 'Participant 1,Ada,,Submitted,{},20.00,Yes,-,-,"- Neat,\nAda{}"\r\n'
    files = {"Ada_1_assignsubmission_file/a.lap": answer("Ada")}
    once = written((head + row.format("", "") + absent).encode(), files)
    assert once == (head + row.format("20.00", "<br>Right.") + absent).encode() == written(once, files)


def test_an_anonymous_german_worksheet_with_a_whole_maximum(filled):
    book = "ID,Status,Bewertung,Bestwertung,Bewertung kann geändert werden\n" + "".join(
        f"Teilnehmer/in{at},Zur Bewertung abgegeben,,100,{free}\n" for at, free in ((4711, "Ja"), (4712, "Nein"))
    )
    files = {f"Teilnehmerin_{at}_assignsubmission_file/a.lap": WORK for at in (4711, 4712)}
    rows, notes = filled(book, files)
    assert [row[2:] for row in rows] == [["50", "100", "Ja"], ["", "100", "Nein"]]
    assert "locked in Moodle: `Teilnehmer/in4712`" in notes["unmarked"]


def test_a_draft_and_the_default_group_are_named(filled):
    rows, notes = filled(worksheet("Ada", status="Draft (not submitted)"), {"Ada_1_assignsubmission_file/a.lap": WORK})
    assert rows[0][4] == "10.00" and "draft that they have not submitted: `Ada`" in notes["late"]
    rows, notes = filled(teams("Default group"), {"Default group_assignsubmission_file/a.lap": WORK})
    assert rows[0][4] == "" and "`Default group`" in notes["ambiguous"] and "unmatched" not in notes


@pytest.mark.parametrize(
    ("status", "late"),
    [
        ("Submitted for grading", False),
        ("Zur Bewertung abgegeben - 2 Stunden zu spät", True),
        ("Ingestuurd om te beoordelen - 2 uren te laat", None),
        ("Enviado para calificar - 2 horas después", None),
        ("Enviado para avaliação - 2 horas atrasado", None),
    ],
)
def test_lateness_is_unknown_in_a_language_that_is_not_read(status, late):
    Path("book.csv").write_text(worksheet("Ada", status=status), encoding="utf-8")
    assert Gradebook(Roster(Path("book.csv"), []), None, []).is_late(0) is late


@pytest.mark.parametrize(
    ("before", "after", "encoding"),
    [
        ("Name,Points\nAda,\nBen,3\n", "Name,Points\nAda,1\nBen,3\n", "ascii"),
        ("Class 3\n\nName,Mail\nAda,a\nBen,b\n", "Class 3\n\nName,Mail,points\nAda,a,1\nBen,b,\n", "ascii"),
        ("Class 3;;\nName;Year;Points\nAda;2;\n", "Class 3;;\nName;Year;Points\nAda;2;1\n", "ascii"),
        ("Class 3, May\nName,Mail,No\nAda,a,7\n", "Class 3, May\nName,Mail,No,points\nAda,a,7,1\n", "ascii"),
        ("sep=;\r\nName;Mail\r\nAda;a\r\n", "sep=;\r\nName;Mail;points\r\nAda;a;1\r\n", "ascii"),
        ("Name\nAda\nBen Okri", "Name,points\nAda,1\nBen Okri,", "ascii"),
        ("Name;Points\nJiří Dvořák;\nŁucja;\n", "Name;Points\nJiří Dvořák;1\nŁucja;\n", "cp1250"),
        ("Name;Points\nSøren;\nZoë;\n", "Name;Points\nSøren;1\nZoë;\n", "cp1252"),
        ("Name\tPoints\nSøren\t\n", "Name\tPoints\nSøren\t1\n", "utf-16"),
    ],
)
def test_a_roster_is_read_as_any_table_and_written_back_as_it_was(before, after, encoding):
    student = next(name for name in ("Ada", "Jiří Dvořák", "Søren") if name in before)
    assert written(before.encode(encoding), {f"{student}.lap": WORK}) == after.encode(encoding)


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
