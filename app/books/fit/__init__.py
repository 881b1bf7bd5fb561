"""Fits a book to the market's quotes. The mathematics is in `engines.calibration.quotes`.

parameters   what may move, and the market and model that a set of values stands for
pricing      the book's solves at those values
doubts       the refusals and warnings
answer       the route's work, from the request to the JSON
"""
