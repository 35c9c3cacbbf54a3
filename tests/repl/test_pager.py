from lapdsl.repl.pager import pieces

ROWS = [f"row {i}" for i in range(50)]
OUTPUT = "\n".join([*ROWS, "Note [scale]: too narrow", "  by far"])


def shown(*answers):
    return list(pieces(OUTPUT, 10, iter(answers).__next__))


def test_paging_to_the_end_shows_every_line_once():
    assert "\n".join(shown(" ", "enter", " ", " ", " ")) == OUTPUT
    assert [part.count("\n") + 1 for part in shown("enter", "a")] == [10, 1, 41]


def test_skipping_keeps_the_notes():
    assert shown("q")[1] == "(40 lines skipped)\nNote [scale]: too narrow\n  by far"


def test_short_output_asks_nothing():
    assert list(pieces("a\nb", 10, None)) == ["a\nb"]
