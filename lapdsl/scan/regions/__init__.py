"""Regions: sites that are tested together.

`joining` makes regions that are fixed beforehand, for a scan's `by=` and `gap=`. The rest is the `regions` statement,
which searches for them: `relabelling` makes comparisons in which nothing differs, `scores` gives each site a z under
the true labels and under those, `runs` finds the stretches of high z, and `chance` counts them for the FDR.
`search` puts those together.
"""
