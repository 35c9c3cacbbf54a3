"""Tables that are wider than the terminal or the page."""

import shutil
import subprocess

import pytest
from support import last

from lapdsl.report import latex, text

LONG = "a_very_long_name_of_a_treatment_group_that_someone_typed"
SCRIPTS = [
    "data penguins; describe body_mass_g, bill_length_mm by=[species, year]",
    "data penguins; noise normal; fit body_mass_g ~ species * sex * factor(year); summary",
    "data penguins; fit body_mass_g ~ species * sex; compare ~ species, ~ 1, ~ species * sex test=exact draws=99",
    "data penguins; fit body_mass_g ~ species * sex; means species:sex pairs=true",
    "data penguins; show",
    f'data penguins; let {LONG} = paste(island, "WITH MANY WIDE WORDS"); fit body_mass_g ~ {LONG} * sex; summary',
    "data penguins; table1 bill_length_mm:sex, island by=species test=true overall=true",
    "data penguins; a <- fit body_mass_g ~ sex; b <- fit . ~ . * species; c <- fit . ~ . + year; models a, b, c",
]


def test_a_split_table_repeats_every_label():
    blocks = text.render(last(SCRIPTS[0]), width=70).split("\n\n")
    headers = [block.split("\n")[0].split() for block in blocks if "Adelie" in block]
    assert len(headers) > 1 and all(header[1:3] == ["species", "year"] for header in headers)
    assert max(len(line) for block in blocks for line in block.split("\n")) <= 70


def test_a_wide_latex_table_keeps_every_cell():
    result = last(SCRIPTS[0].replace("year]", "year, island, sex]"))
    source = latex.render(result)
    assert "Max" not in source.partition("end{tabular}")[0]
    assert source.count("begin{tabular}") > 1
    assert all(str(int(row["max"])) in source for row in result.rows)


def test_a_table_a_little_too_wide_stays_whole_and_no_number_is_broken():
    source = latex.render(last(SCRIPTS[-2]))
    assert source.count("begin{tabular}") == 1 and "& 3701 (459) &" in source
    assert "& $-0.012$ ($-0.039$, 0.015) " in latex.render(
        last("data sim1; noise normal; m <- fit y ~ treatment; models m")
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_tables_fit_the_page(tmp_path):
    body = "\n".join(latex.render(last(script)) for script in SCRIPTS)
    (tmp_path / "a.tex").write_text(f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}")
    log = subprocess.run(["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, capture_output=True, check=True).stdout
    assert b"Overfull" not in log
