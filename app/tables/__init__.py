"""Reads users' CSV and xlsx files.

`table` finds the header and the data rows, `numbers` and `dates` read a column's values, and
`products` and `history` say what the columns mean.
"""
