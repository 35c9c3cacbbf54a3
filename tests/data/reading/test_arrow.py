"""A large file gives the same table and notes whether or not pyarrow parses it."""

import gzip
import itertools
import random

import numpy as np
import pytest

from lapdsl.data.reading import reader
from lapdsl.data.reading.log import Settings
from lapdsl.data.reading.text import arrow, stream
from lapdsl.data.table import Factor
from lapdsl.errors import LapError

ROWS = 150
MAKERS = {
    "fixed": lambda rng, i: f"{rng.gauss(0, 2):.2f}",
    "full": lambda rng, i: repr(rng.random() * 10 ** rng.randint(-7, 17)),
    "whole": lambda rng, i: str(rng.randint(-3, 120)),
    "gaps": lambda rng, i: rng.choice(["", "NA", "0.50", "-0.0", "7.", ".5", "+2.5"]),
    "group": lambda rng, i: rng.choice(["ctl", "Größe", "a b", "", "NA", '"low"', '"say ""x"""']),
    "id": lambda rng, i: f'"S{i:04}"',
    "padded": lambda rng, i: f"{i:03}",
    "flag": lambda rng, i: rng.choice(["TRUE", "FALSE"]),
    "quoted": lambda rng, i: f'"{rng.random():.3f}"',
    "": lambda rng, i: str(i + 1),
}
ODD_CELLS = [
    "<0.01", "n/a", ".", "NaN", "inf", "1e400", " 3 ", "007", "1_0", "0x10", "12345678901234567891", "5%", "−3", "-999",
    '"1,5"', '"1,234"', '"a,b"', '"a\nb"', '"a"b', 'a"b', ' "a"', '"a" ', '"', "#3", "# note", "Total", "\ufeffa",
    "a\rb", "\0", "\x1a", "N", "1e5", "1.234.567",
]  # fmt: skip
ODD_LINES = ["", "{gap}", "# comment", "{header}", "1", "{row}{sep}9", "Source: a long footnote", "---", "---{gap}"]


def sheet(seed, spoiled):
    rng = random.Random(seed)
    names, sep = rng.sample(list(MAKERS), rng.randint(2, 5)), rng.choice(",,\t|")
    rows = [[MAKERS[name](rng, i) for name in names] for i in range(ROWS)]
    place = rng.choice([0, ROWS // 2, ROWS - 1, ROWS - 1])
    if spoiled and seed % 3:
        rows[place][rng.randrange(len(names))] = rng.choice(ODD_CELLS)
    lines = [sep.join(row) for row in [names, *rows]]
    if spoiled and not seed % 3:
        odd = rng.choice(ODD_LINES).format(gap=sep * (len(names) - 1), header=lines[0], row=lines[1], sep=sep)
        lines.insert(place + 2, odd)
    end = rng.choice(["\n", "\r\n"])
    text = rng.choice(["", "", f"A title{end}{end}"]) + end.join(lines) + end * rng.choice([0, 1, 1, 3])
    content = text.encode(
        rng.choice(["utf-8", "utf-8-sig", *["cp1252", "utf-16"] * (spoiled and seed % 5 == 0)]), "replace"
    )
    return gzip.compress(content) if seed % 7 == 0 else content


def described(column):
    if isinstance(column, Factor):
        return column.levels, column.codes.tolist(), column.logical, column.fault
    spelled = column.typed and column.typed.spellings
    return repr(column.values.tolist()), spelled and np.append(spelled.texts, "")[spelled.codes].tolist()


def outcome(path, settings):
    try:
        table, how, notes = reader.read_file(path, settings)
    except LapError as error:
        return error.message
    return {name: described(each) for name, each in table.columns.items()}, table.lines.tolist(), how, notes


@pytest.fixture
def parsed_alike(tmp_path, monkeypatch):
    """Compares the two readers on a file, and says whether pyarrow took it."""
    monkeypatch.setattr(stream, "BLOCK", 200)
    parse, taken = arrow.arrow_columns, []
    monkeypatch.setattr(arrow, "arrow_columns", lambda *given: taken.append(parse(*given)) or taken[-1])

    def parsed_alike(content, **settings):
        (path := tmp_path / "a.csv").write_bytes(content)
        taken[:], outcomes = [None], []
        for size in (10**9, 0):
            monkeypatch.setattr(reader, "WORTH_ARROW", size)
            outcomes.append(outcome(path, Settings(**settings)))
        assert outcomes[0] == outcomes[1]
        return taken[-1] is not None

    return parsed_alike


def test_regular_files_go_to_pyarrow(parsed_alike):
    assert sum(parsed_alike(sheet(seed, False)) for seed in range(40)) >= 36


@pytest.mark.parametrize("first", range(0, 300, 100))
def test_files_with_an_odd_cell_or_line(parsed_alike, first):
    assert 20 < sum(parsed_alike(sheet(seed, True)) for seed in range(first, first + 100)) < 90


@pytest.mark.parametrize("settings", [{"na": ("2",)}, {"decimal": ","}, {"skip": 3}, {"encoding": "cp1250"}, {}])
def test_options_and_a_row_of_totals(parsed_alike, settings):
    text = "g,y\n" + "".join(f"{'ab'[i % 2]},{i}\n" for i in range(100))
    assert parsed_alike(text.encode(), **settings) == (set(settings) <= {"skip"})
    assert not parsed_alike(f"{text}Total,4950\n".encode(), **settings)


def test_a_header_of_numbers_that_comes_again_is_not_data(parsed_alike):
    plate = "gene,0,6,24\n" + "".join(f"g{i},{i}.5,1.25,2.75\n" for i in range(60))
    assert parsed_alike(plate.encode())
    assert not parsed_alike(2 * plate.encode())


@pytest.mark.parametrize("odd", ODD_CELLS)
def test_each_odd_cell_among_numbers_and_among_labels(parsed_alike, odd):
    for row, column in itertools.product([1, 50, 99], [0, 1, 2]):
        rows = [["ab"[i % 2], f"{i / 8:.2f}", str(i)] for i in range(100)]
        rows[row][column] = odd
        parsed_alike("\n".join(map(",".join, [["g", "y", "n"], *rows])).encode())


@pytest.mark.parametrize("rule", ["---,,", "=====,,", ",___,"])
@pytest.mark.parametrize("end", ["", "\n"])
def test_a_rule_between_rows_is_not_data(parsed_alike, tmp_path, rule, end):
    rows = "a,1.5,2\nb,2.5,3\n" * 40
    parsed_alike(f"g,y,n\n{rows}{rule}\n{rows}{end}".encode())
    assert len(reader.read_file(tmp_path / "a.csv").table) == 160
