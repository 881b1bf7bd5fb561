"""This package chooses the mesh and the columns that stand for a cohort's rows, and solves them."""
