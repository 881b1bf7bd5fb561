"""Reads users' CSV files and workbooks.

`source` opens a file and finds its header, `table` picks the data rows, `numbers` and `dates` read a column's
values, and `products` and `history` say what the columns mean. `product_csv` writes a product list.
"""
