"""The one table reader: `source` opens a file and finds its header, and `table` picks the rows of data."""
