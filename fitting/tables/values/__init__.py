"""Stage 4. In: a `Selection`. Out: `Counts`: the rows that have a value, and their numbers, in file order.

The decimal mark, missing values, detection limits and logarithms are settled here.
"""
