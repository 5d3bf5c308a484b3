"""A table of feeding trials, a row for each, to `Observations`.

`columns.py` finds the columns, `durations.py` gives the durations their unit, `faults.py` settles the rows
that no trial could give, and `reading.py` gathers the rest into groups, which are the experiments.
`unused.py` tells of the columns that are left. The numbers offered take the place of a series' times.
"""
