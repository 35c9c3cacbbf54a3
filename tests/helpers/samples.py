"""Results made by hand, for the renderers' tests."""

from lapdsl import LapError
from lapdsl.result import Heading, View, note, report

AWKWARD = ["<b>x</b>", "a_b%", "=1+1", "a|b", "[x]", "*y*", "$5 & #1", "\\input{z}", "@SUM(A1)", "-1+2", "Größe ν ≥ 中"]


def comparison(p=4.3712e-34):
    rows = [
        {"model": "y ~ 1", "deviance": 1234.5678, "df": None, "statistic": None, "p_value": None},
        {"model": "y ~ a", "deviance": 1033.0886, "df": 1, "statistic": 201.47921, "p_value": p},
    ]
    headings = (
        Heading("model", "Model", "text"),
        Heading("deviance", "Deviance"),
        Heading("df", "Df", "count"),
        Heading("statistic", "D_gen"),
        Heading("p_value", "Pr(>Chi)", "stars"),
    )
    notes = [note("scale", "the residuals are wider than the law allows, with ν ≈ 2·ζ²; type `noise laplace p=3`")]
    return report("compare", rows, {"n": 40}, notes, View("Analysis of deviance", ("Law: Laplace",), headings))


def awkward(texts=AWKWARD, figure=None):
    """Each text as a column's name, a cell, a line and a note, both plain and in backticks."""
    rows = [{"level": text, "estimate": -1.5} for text in texts]
    rows[0] |= dict.fromkeys(texts, 1)
    lines = (*texts, *(f"see `{text}`" for text in texts))
    view = View(texts[0], lines, None, lines, figure)
    return report("means", rows, notes=[note("x", line) for line in lines], view=view)


class Figure:
    def __init__(self, drawable=True):
        self.drawable = drawable

    def text(self, width, unicode):
        return ("─" if unicode else "-") * width + "\n<b> \\end{verbatim} ``` % ~"

    def svg(self, most_width=None):
        return '<svg xmlns="http://www.w3.org/2000/svg"></svg>'

    def save(self, path):
        path.write_text(f"picture{path.suffix}")
        if not self.drawable:
            raise LapError("stopped half way")
