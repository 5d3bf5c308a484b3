"""Stage 2. In: a `Grid`. Out: a `DataTable`, with one header and rows of data of the same width.

`finding.find_table` is the way in. It needs no options and no names of series, so it runs once for a file.
An arrangement on the page, such as a table on its side or several stacked tables, has a module here.
"""
