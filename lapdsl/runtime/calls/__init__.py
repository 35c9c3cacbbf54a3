"""R's calls, such as `lm(y ~ x, data=d)`, as translations into our statements. Nothing here fits or tests anything.

`translation.translate` is the way in, and `table.CALLS` lists the calls.
"""
