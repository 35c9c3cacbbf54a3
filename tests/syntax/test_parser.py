import pytest
from support import error_of

from lapdsl import LapError
from lapdsl.syntax import tree
from lapdsl.syntax.faults import Incomplete
from lapdsl.syntax.parser import parse


def shape(node):
    """An expression with every operation in brackets."""
    match node:
        case tree.Binary():
            return f"({shape(node.left)} {node.operator} {shape(node.right)})"
        case tree.Unary():
            return f"({node.operator}{shape(node.operand)})"
        case tree.Tilde():
            return f"({shape(node.left) if node.left else ''} ~ {shape(node.right)})"
        case tree.Vector():
            return f"[{', '.join(map(shape, node.items))}]"
    return node.span.text


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("y ~ a + b * c:d", "(y ~ (a + (b * (c : d))))"),
        ("~ 1", "( ~ 1)"),
        (". ~ . - a", "(. ~ (. - a))"),
        ("-2^2", "(-(2 ^ 2))"),
        ("2**3^-4", "(2 ^ (3 ^ (-4)))"),
        ("a - b - c", "((a - b) - c)"),
        ("!a == b & c || d", "(((!(a == b)) & c) | d)"),
        ("x<-1", "(x < (-1))"),
        ("a * b %in% c(1, 2)", "(a * (b %in% [1, 2]))"),
        ("statistic ~= 1e-3", "(statistic ~= 1e-3)"),
        ("data ~ noise + p + test", "(data ~ ((noise + p) + test))"),
        ("stack.loss ~ Größe + 体重 + वज़न", "(stack.loss ~ ((Größe + 体重) + वज़न))"),
    ],
)
def test_precedence_and_names(text, wanted):
    assert shape(parse(f"s {text}")[0].arguments[0]) == wanted


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("", 0),
        (";; # only\n\n", 0),
        ("a; b\r\nc\rd", 4),
        ("fit y ~ a + # why\n\n b", 1),
        ("fit y ~ (a\n+ b)\nsummary", 2),
        ("m <-\n fit y ~ a", 1),
        ('print "a; b # c"', 1),
        ('data """y\n1;2\n"""; data', 2),
    ],
)
def test_where_statements_end(text, count):
    assert len(parse(text)) == count


@pytest.mark.parametrize("arrow", ["<-", "="])
def test_a_statements_parts(arrow):
    (node,) = parse(f"power {arrow} fit `body mass` ~ a weights=w, contrasts = sum")
    assert (node.target.name, node.name.name, node.arguments[0].left.name) == ("power", "fit", "body mass")
    assert [option.key.name for option in node.options] == ["weights", "contrasts"]


@pytest.mark.parametrize(
    ("text", "name", "is_bare"),
    [
        *((text, "x", True) for text in ("x(1)", "x - 1", "x-1", "x * 2", "x$y", "x == 1", "m <- x(a=1, 2), 3")),
        *((text, "x", False) for text in ("x", "x -1", "x (1)", "x ~ 1", "x !a", "x[1]", "m <- x y")),
        *((text, "", True) for text in ("2 + x", "(x)", "-x", '"x"', "`x` + 1")),
        ("stats::x(1)", "x", True),
    ],
)
def test_what_follows_the_first_word_says_whether_it_names_a_statement(text, name, is_bare):
    (node,) = parse(text)
    assert (node.name.name, isinstance(node, tree.Bare)) == (name, is_bare)


def test_a_backslash_is_itself():
    assert parse(r"data 'C:\new\'")[0].arguments[0].value == "C:\\new\\"


@pytest.mark.parametrize("text", ["fit y ~", "fit y ~ (a", "m <-", "m =", "noise p=", "s [1,\n", 'data """a\n', "s a,"])
def test_unfinished_input(text):
    with pytest.raises(Incomplete):
        parse(text)


@pytest.mark.parametrize(
    ("text", "column", "said"),
    [
        ("fit y ~ a)", 10, "closes nothing"),
        ('data "a', 6, "no closing"),
        ("data “a”", 6, "typographic"),
        ("fit d$y ~ x", 6, "not needed"),
        ("fit y ~ body mass", 14, "backticks"),
        ("fit weights=w, y ~ a", 16, "after everything"),
        ("where x = 1", 7, "`where x == 1`"),
        ("where x > 1 & y = 2", 17, "`==`"),
        ("data sim1 sep=1 sep=2", 17, "twice"),
        ("data sim1 shet=1", 11, "did you mean `sheet`"),
        ("m <- data sim1", 1, "no model to name"),
        ("where 1 < x < 5", 13, "do not chain"),
        ("where x <> 5", 10, "`!=`"),
        ("where x > 1 and y > 2", 13, "`&` (and)"),
        ("where g in c(1, 2)", 12, "`%in%`"),
        ("fit y ~ x + !ok", 13, "parentheses"),
        ("fit y ~ poly(x, 2L)", 18, "no `L`"),
        ("fit y ~ mgcv::s(x)", 9, "`mgcv` is not here"),
        ("fit y ~ x[1]", 10, "no indexing"),
        ("fit y ~ x\n+ z", 1, "end that line with the sign"),
        ("z <- x * 2", 1, "`let z = x * 2`"),
        ("?fit", 1, "help fit"),
        ("fit y ~ x\n- 1", 1, "end that line with the sign"),
        ("compare(m0, m1)", 11, "takes no brackets"),
        ("lm (y ~ x, d)", 10, "no space"),
        ("data /tmp/a.csv", 6, "in quotes"),
        ("d %>% head()", 3, "no pipes"),
        ("t.test(d$y[d$g == 1])", 11, "no indexing"),
        ("d$m <- fit y ~ x", 1, "no `$`"),
        ("log(y) ~ x", 1, "type `fit log(y) ~ x`"),
        ("ggplot(d[1, ])", 1, "`plot y ~ x + group`"),
    ],
)
def test_faults_are_placed_and_explained(text, column, said):
    error = error_of(text)
    assert not isinstance(error, Incomplete)
    assert said in error.message
    assert error.column == column


@pytest.mark.parametrize("deep", ["(" * 5000 + "a" + ")" * 5000, "-" * 5000 + "a", "a^" * 5000 + "a"], ids=list("(-^"))
def test_deep_nesting_is_an_error_and_not_a_crash(deep):
    with pytest.raises(LapError, match="nested"):
        parse(f"fit y ~ {deep}")


def test_a_long_sum_is_not_deep():
    assert len(parse("fit y ~ " + "a + " * 5000 + "a")[0].arguments[0].right.chain()[1]) == 5000
