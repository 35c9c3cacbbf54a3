"""Both drivers of the matrix parser give what `float` gives, and leave alone what they do not understand."""

import numpy as np
import pytest

from lapdsl.scan.reading import decimals


@pytest.fixture(params=["0", "1"])
def parse(request, monkeypatch):
    if request.param == "1":
        pytest.importorskip("numba")
    monkeypatch.setenv("LAPDSL_FAST", request.param)

    def parse(lines, width):
        text = "".join(line + "\n" for line in lines).encode()
        grid = decimals.Grid(ord(","), ord("."), width, np.arange(1, width), np.array([0]))
        return text, decimals.parse(text, len(lines), grid, len(text))

    return parse


def test_every_number_is_rounded_as_float_rounds_it(parse):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=30_000) * 10.0 ** rng.integers(-3, 12, 30_000)
    cells = [
        repr(number) if digits > 8 else f"{number:.{digits % 6}f}"
        for number, digits in zip(numbers.tolist(), rng.integers(0, 16, 30_000).tolist(), strict=True)
    ]
    _, parsed = parse([",".join(["x", *cells[i : i + 10]]) for i in range(0, len(cells), 10)], 11)
    read = np.setdiff1d(np.arange(len(cells)), parsed.odd[:, 0])
    assert len(read) == sum("e" not in cell for cell in cells)
    assert parsed.values.ravel()[read].tolist() == [float(cells[i]) for i in read]


def test_random_characters_are_read_rightly_or_left_alone(parse):
    rng = np.random.default_rng(1)
    letters = [*"0000123456789" * 4, *".....--NAe +/:"]
    cells = ["".join(rng.choice(letters, size)) for size in rng.integers(0, 30, 5000)]
    cells += ["NA", "", "-", ".", "-.", "0." + "0" * 22 + "1", "9" * 19, "0.00" + "9" * 20]
    text, parsed = parse([f"x,{cell},1,1,1,1" for cell in cells], 6)
    odd = {index // 5: text[start:end].decode() for index, start, end in parsed.odd.tolist()}
    assert 1000 < len(odd) < 4000
    for line, (cell, value) in enumerate(zip(cells, parsed.values[:, 0].tolist(), strict=True)):
        if line in odd:
            assert odd[line] == cell
        else:
            assert np.isnan(value) if cell in ("", "NA") else value == float(cell)


@pytest.mark.parametrize("lines", [["a,1", "b,1,2,3"], ["a,1,2", ""], ['"a,1,2', 'b",1,2'], ["a,1,2,3", "b,1"]])
def test_ragged_lines_are_given_up(parse, lines):
    assert parse(lines, 3)[1] is None
