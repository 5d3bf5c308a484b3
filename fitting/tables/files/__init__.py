"""Stage 1. In: a path or a DataFrame. Out: a `Grid` of text cells, with the line that each row came from.

`source.load_grid` is the way in. The encoding, the separator and the sheet are settled here.
"""
