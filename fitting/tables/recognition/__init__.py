"""In: the text of a cell, a header or a column. Out: what it could mean, such as a number, a date or a role.

Every stage uses it. It knows no table and warns of nothing.
"""
