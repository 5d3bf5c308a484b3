"""Stage 5. In: the `Counts` of every series and input. Out: `Times`, a number for each row on one axis.

`reading.TimeReader` is the way in, and `notations` chooses among the ways of writing a time.
"""
