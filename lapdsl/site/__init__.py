"""`lapdsl site`: static pages that run lapdsl in the reader's browser.

`desk` and `output` run there, under Pyodide, and the scripts in `static/` call them. The rest writes the site.
"""
