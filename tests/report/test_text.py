import random

import pytest
from samples import Figure, awkward, comparison

from lapdsl.report import FORMATS, export
from lapdsl.report.grid import format_p, grid_of
from lapdsl.report.text import prose, render
from lapdsl.result import report


def cells(key, values):
    return grid_of(report("x", [{key: value} for value in values])).columns[0].cells


def test_layout():
    assert render(comparison()).split("\n") == [
        "Analysis of deviance",
        "",
        "Law: Laplace",
        "",
        "Model      Deviance    Df    D_gen    Pr(>Chi)",
        "y ~ 1      1234.568",
        "y ~ a      1033.089     1  201.479    4.37e-34  ***",
        "---",
        "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1",
        "",
        "Note [scale]: the residuals are wider than the law allows, with ν ≈ 2·ζ²; type `noise laplace p=3`",
    ]


@pytest.mark.parametrize(
    ("key", "values", "shown"),
    [
        ("statistic", [18.74797, 1e-13, -1e-13], ["18.748", "0.000", "0.000"]),
        ("estimate", [0.48171, -0.03123, None], ["0.4817", "-0.0312", "NA"]),
        ("estimate", [147.47539, 0.00055601], ["147.475390", "0.000556"]),
        ("estimate", [12345.678, 3.2e-12], ["12345.68", "3.20e-12"]),
        ("estimate", [1.2341e-9, 0.0], ["1.234e-09", "0"]),
        ("x", [1.0, 2.5, None], ["1.0", "2.5", ""]),
        ("n", [1, 200000], ["1", "200000"]),
        ("passed", [True, False], ["yes", "no"]),
    ],
)
def test_digits(key, values, shown):
    assert cells(key, values) == shown


def test_every_number_keeps_two_digits_beside_any_other():
    rng = random.Random(1)
    for _ in range(2000):
        values = [rng.uniform(-1, 1) * 10 ** rng.choice([rng.randint(-6, 6), rng.randint(-300, 300)]) for _ in "abc"]
        assert [float(cell) for cell in cells("estimate", values)] == pytest.approx(values, rel=0.05, abs=0)


def test_rounding_residue_is_told_from_a_small_estimate():
    rows = [{"estimate": 3700.0, "se": 30.0}, {"estimate": -1.5e-12, "se": 55.0}, {"estimate": 1.5e-12, "se": 1e-13}]
    assert grid_of(report("fit", rows)).columns[0].cells == ["3700", "0", "1.50e-12"]


def test_p_values_are_never_zero():
    shown = [format_p(p) for p in (0.0, 5e-324, 4.37e-34, 0.00099, 0.0312, 1.0)]
    assert shown == ["< 1e-300", "< 1e-300", "4.37e-34", "9.90e-04", "0.0312", "1.0000"]


@pytest.mark.parametrize(("p", "end"), [(0.0009, "***"), (0.009, "**"), (0.04, "*"), (0.07, "."), (0.5, "0.5000")])
def test_stars_come_with_their_legend(p, end):
    text = render(comparison(p))
    assert text.split("\n")[6].split()[-1] == end
    assert ("Signif. codes" in text) == (p < 0.1)


@pytest.mark.parametrize("width", [30, 40, 60])
def test_a_narrow_terminal_loses_nothing(width):
    text = render(comparison(), width=width)
    assert max(map(len, text.split("\n"))) <= width
    assert set(text.split()) == set(render(comparison()).split())
    assert "`noise laplace p=3`" in text


@pytest.mark.parametrize("output_format", FORMATS)
def test_control_characters_never_get_out(output_format):
    text = export(awkward(["\x1b[2Ja", "b\rc\x07", "\x9bd\u202e", "\udcff"]), output_format)
    assert text.replace("\n", "").isprintable()


def test_an_ascii_console_gets_spelled_out_symbols():
    assert "nu ~ 2*zeta^2" in render(comparison(), encoding="ascii")
    assert render(awkward(figure=Figure()), encoding="ascii").isascii()


def test_colour_only_on_request():
    assert "\x1b[1m" in render(comparison(), color=True)
    assert "\x1b" not in render(comparison())


def test_a_long_table_is_cut_on_screen_only_and_says_so():
    result = report("scan", [{"response": f"gene{i}"} for i in range(1000)])
    for screen in (repr(result), result._repr_html_()):
        assert "first 200 of 1,000 rows" in screen
        assert "gene999" not in screen
    assert all("gene999" in export(result, output_format) for output_format in FORMATS)


def test_a_figure_is_drawn_to_the_width():
    assert "─" * 50 + "\n" in render(report("plot", view=awkward(figure=Figure())._view), width=50)


def test_code_is_broken_only_where_it_cannot_fit():
    line = "To begin: `data sim1; fit y ~ treatment; compare y ~ 1`"
    assert prose([line], 50, "ascii") == ["To begin:", "`data sim1; fit y ~ treatment; compare y ~ 1`"]
    assert max(map(len, prose([line], 30, "ascii"))) <= 30
