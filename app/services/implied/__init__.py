"""From an option chain to a model.

expiries.py    each row's expiry, on the clock that a quote would use, and the nights up to it
curves.py      the spot, and the curves that meet the file's forwards and rates
selection.py   which quotes count, and how much
doubts.py      warnings about the fit
fit.py         the whole
"""
