"""One offline site for all the tests that need a browser, and Chromium to visit it."""

import pytest
from browsing import Reader, chromium, serving

from lapdsl.cli import main
from lapdsl.site.build import default_sources

NOTES = """\
# Notes

```lap
data "doses.csv"
noise normal
```

```lap
let y = y * 2
fit y ~ 1
```
"""


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    chromium()
    top = tmp_path_factory.mktemp("served")
    (top / "notes.md").write_text(NOTES)
    (top / "doses.csv").write_text("y\n1\n2\n6\n")
    sources = [*map(str, default_sources()), str(top / "notes.md")]
    assert main(["site", *sources, "--to", str(top / "my course"), "--offline"]) == 0
    return top / "my course"


@pytest.fixture(scope="module")
def visit(folder):
    """Opens a page in a new profile. Its name leads from the site's folder, and `script` runs before its own."""
    from playwright.sync_api import sync_playwright

    with serving(folder.parent) as origin, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium())
        readers = []

        def visit(name, width=1200, script="", prepare=None):
            context = browser.new_context(viewport={"width": width, "height": 800})
            context.add_init_script(script)
            if prepare:  # on a page of the same origin that has no script
                page = context.new_page()
                page.goto(origin)
                prepare(page)
                page.close()
            readers.append(Reader(context, f"{origin}my%20course/{name}"))
            return readers[-1]

        yield visit
        browser.close()
    asked = [address for reader in readers for address in reader.requests]
    own = (origin, f"blob:{origin}", folder.as_uri())
    assert [address for address in asked if not address.startswith(own)] == []
