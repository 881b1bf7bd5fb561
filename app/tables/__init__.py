"""Reads users' CSV files and workbooks.

`reader` turns any file into columns of cells, with `workbooks` below it, and `values` reads a column's numbers or
dates. `products`, `history`, `chain` and `ticks` say what the columns of each kind of file mean.
"""
