"""Turns the bytes of a workbook into rows, sheet by sheet.

python-calamine reads the values of xlsx and ods files. It gives an error or an uncalculated formula as an empty
cell, drops number formats, and sets aside memory for a sheet's whole rectangle. So one streaming pass over the XML
goes first: it measures each sheet, and notes what calamine will lose. An xls file has no XML, and goes to xlrd,
which loses none of this.
"""
