"""The moderated test, which borrows strength across the sites of a scan.

It has four *forms*: `normal` (limma's), `learned`, `components` and `counts`. Each measures a block of sites, anywhere
and in any order, and then concludes from the measures of them all. Some first learn from a *pilot*, a sample of sites.
"""
