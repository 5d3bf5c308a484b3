"""A table of feeding trials, a row for each, to `Observations`.

`columns.py` finds the columns, `faults.py` settles the rows that no trial could give, and `reading.py`
gathers the rest into groups. The numbers offered take the place of a series' times.
"""
