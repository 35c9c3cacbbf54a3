"""A panel is a scan that tests several hypotheses at each site: one for each exposure, or each comparison of levels.

`hypotheses` lists them. Each is then scanned just as it would be alone, on the `samples` that have its exposure, and
`merging` makes one table of the answers, so that their P values are corrected together.
"""
