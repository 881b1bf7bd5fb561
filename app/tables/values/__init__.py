"""Reads a column's numbers and dates, whose format the column's own cells have to settle."""
