"""Stage 3. In: a `DataTable` and a `Request`. Out: a `Selection` (rows and columns) for each series.

`replicates` stacks numbered columns, `groups` filters rows and tells experiments apart, and `columns` gives
each column its role, with the help of `wide`, `long` and `named_time_columns`. No count is read yet.
"""
