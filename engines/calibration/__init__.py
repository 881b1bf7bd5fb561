"""Fits models to data: to daily log returns here, to option chains in `implied`, and to a book's quotes in `quotes`."""
