"""Whatever the bytes, reading ends in a sound table or a LapError; and what a CSV writer wrote comes back."""

import csv
import random

import numpy as np
import pytest
from saving import DIALECTS, EDITS, PACKINGS, contents, rows_of, text_of

from lapdsl import LapError
from lapdsl.data.factors import factor_of
from lapdsl.data.levels import sort_levels
from lapdsl.data.reading.cells import Cells
from lapdsl.data.reading.log import Settings
from lapdsl.data.reading.numerals import plain_numbers
from lapdsl.data.reading.reader import read_file
from lapdsl.data.table import Factor

PIECES = [
    *',,,;;\t |\n\n\n\r""\'\\#.%-+e_', "1", "0", "007", "1,234", "1.234", "0.5", "9" * 30, "1e999",
    "NA", "Inf", "nan", "a", "y", "Total", "mg", "(g)", "sep=", "# ",
    "---", "```", "TRUE", "é", "−", "²", "٣", "\ufeff", "\u00a0", "\x1f", "\x0c", "<1", "$", "\u2028",
]  # fmt: skip
OPTIONS = {
    "sep": [",", ";", "tab", "space", "]", "^", "\\", "-", ".", "#", "é"],
    "decimal": [".", ","],
    "skip": [0, 1, 3],
    "na": [("1",), ("a", "-", ""), ("1e999", "5%")],
    "encoding": ["utf-16", "ascii", "latin-1", "utf-7", "idna", "undefined", "\0"],
}


def damaged(rng):
    if rng.random() < 0.4:
        return "".join(rng.choices(PIECES, k=rng.randrange(40))).encode()
    if rng.random() < 0.4:
        width = rng.randrange(1, 5)
        return text_of([rng.choices(PIECES, k=width) for _ in range(rng.randrange(8))], rng.choice(",;\t ")).encode()
    rows = rng.choice(list(EDITS.values()))(rows_of("h19")[: rng.randrange(2, 12)])
    content = bytearray(rng.choice(list(PACKINGS.values()))(rng.choice(list(DIALECTS.values()))(rows)))
    for _ in range(rng.randrange(6)):
        at = rng.randrange(len(content) + 1)
        content[at : at + rng.randrange(4)] = rng.choice([rng.randbytes(1), rng.choice(PIECES).encode(), b""])
    return bytes(content)


@pytest.mark.parametrize("seed", range(4))
def test_damaged_files(seed, tmp_path):
    rng, tables = random.Random(seed), 0
    for _ in range(500):
        (tmp_path / "a").write_bytes(damaged(rng))
        settings = Settings(**{key: rng.choice(values) for key, values in OPTIONS.items() if rng.random() < 0.1})
        try:
            table = read_file(tmp_path / "a", settings).table
        except LapError:
            continue
        tables += 1
        assert len(table) > 0 and {len(column) for column in table.columns.values()} == {len(table.lines)}
        for column in table.columns.values():
            assert not isinstance(column, Factor) or -1 <= column.codes.min() <= column.codes.max() < len(column.levels)
    assert tables > 100


@pytest.mark.parametrize("seed", range(2))
def test_written_tables_come_back(seed, tmp_path):
    rng = random.Random(seed)
    makers = [
        lambda: rng.choice(["a", "b", "None", "wild type", 'say "hi"', "u,v", "u;v", "é"]),
        lambda: rng.choice(["ctl", "drug"]),
        lambda: f"id{rng.randrange(999)}",
        lambda: "".join(rng.choices("bcdfgxyz", k=6)),
        lambda: rng.randrange(-5, 2000),
        lambda: round(rng.gauss(0, 50), 2),
        lambda: rng.lognormvariate(0, 9),
    ]
    for _ in range(300):
        names = rng.sample(
            ["y", "x1", "x2", "group", "body mass", "dose (mg)", "a", "g", "count", "time, h"], rng.randrange(2, 7)
        )
        count, gaps = rng.randrange(2, 25), rng.choice([0, 0.1, 0.4])
        columns = {}
        for name in names:
            make = rng.choice(makers)
            columns[name] = [None if columns and rng.random() < gaps else make() for _ in range(count)]
        quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC])
        text = text_of([names, *zip(*columns.values(), strict=True)], rng.choice(",;\t"), quoting=quoting)
        (tmp_path / "a").write_text(text, encoding="utf-8")
        assert contents(read_file(tmp_path / "a").table) == columns, text


@pytest.mark.parametrize("letters", ["abAB01_- .", "0123456789"])
def test_many_levels_sort_as_few_do(letters):
    rng = random.Random(1)
    labels = ["NA", *("".join(rng.choices(letters, k=rng.randrange(1, 7))) for _ in range(7000))]
    factor = factor_of(labels, np.arange(len(labels)), {"NA"})
    assert list(factor.levels) == sort_levels(labels[1:])
    assert factor.codes[0] == -1 and [factor.levels[code] for code in factor.codes[1:]] == labels[1:]


@pytest.mark.parametrize(
    "odd", ["NA", "", "-0", "5.", "-.5", "1e3", "0." + "1" * 17, "1.2.3", "1-2", "-", "-.", "NANA", "1NA"]
)
def test_the_fast_reading_of_numbers_is_that_of_float(odd):
    rng = random.Random(2)
    typed = [f"{rng.gauss(0, 10 ** rng.randrange(6)):.{rng.randrange(9)}f}" for _ in range(3000)]
    typed[:3] = typed[-2:] = typed[70:73] = [odd] * 3
    values = plain_numbers(Cells(typed), ".", ["", "NA"])
    try:
        expected = [np.nan if cell in ("", "NA") else float(cell) for cell in typed]
    except ValueError:
        assert values is None
    else:
        np.testing.assert_array_equal(values, expected)
