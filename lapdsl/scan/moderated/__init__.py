"""The moderated test, which borrows strength across the sites of a scan.

It has five *forms*: `normal` (limma's), `learned`, `components`, `skewed` and `counts`. Each measures a block of sites,
anywhere and in any order, and then concludes from the measures of them all. Most first learn from a *pilot*, a sample
of the sites. `test.py` chooses among them.
"""
