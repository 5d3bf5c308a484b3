"""Stage 6. In: `Counts` and their `Times`. Out: the sorted `Series` of each experiment, and its name.

`review` checks the reading as a whole, and says what was used and what was left.
"""
