"""Fits a few market parameters to the quotes of a book. It prices nothing itself: the caller supplies the book."""
