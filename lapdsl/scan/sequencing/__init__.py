"""Sequenced samples: one file of counts for each, read as if they were one matrix.

`formats` tells from a file's first lines what its columns are, and `parsing` turns its text into rows. `spill` reads
each file once, and keeps its rows on disk with an index. `windows` cuts the genome into stretches, and joins the
samples' rows of each into a block. `agreement` refuses files that cannot belong to one study, and `files` puts all of
that together. Nothing in memory grows with the sites times the samples.
"""
