"""This package describes a book's Turbos to the solver: rows, cohorts, stages and unwind windows."""
