import pytest

from lapdsl.teaching.pages.markdown import Block, blocks_in


def test_a_block_knows_its_lines():
    page = "# Notes\r\n\r\n```lap\r\ndata sim1\r\nfit y ~ 1\r\n```\r\nThen\r\n```text\r\n3\r\n```"
    assert blocks_in(page) == [Block("data sim1\nfit y ~ 1", 2, 6)]


@pytest.mark.parametrize(
    "page",
    [
        "~~~lap\ndata\n~~~",
        "```{lap}\ndata\n```",
        "``` {.lap title=x}\ndata\n`````",
        "```lapdsl\ndata",
        "> ```lap\n> data\n> ```",
        "- ```lap\n  data\n  ```",
        "1. First\n\n   - then\n\n     ```lap\n     data\n     ```",
    ],
)
def test_the_ways_to_write_a_block(page):
    assert [block.text for block in blocks_in(page)] == ["data"]


@pytest.mark.parametrize(
    "page",
    [
        "````markdown\n```lap\ndata\n```\n````",
        "    ```lap\n    data\n    ```",
        "<!--\n```lap\ndata\n```\n-->",
        "```{lap}\n#| label: a\n#| eval: false\ndata\n```",
        "```{lap, eval=FALSE}\ndata\n```",
        "```laplace\ndata\n```",
        "```lap``` is the name\ndata",
    ],
)
def test_what_only_looks_like_one(page):
    assert blocks_in(page) == []
