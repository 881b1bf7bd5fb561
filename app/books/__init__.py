"""This package answers the book routes: it reads a book, keeps its solve, and writes its columns."""
