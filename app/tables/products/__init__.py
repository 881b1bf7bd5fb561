"""Reads an issuer's product list into the columns of a book, and writes a book as such a list."""
