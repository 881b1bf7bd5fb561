"""Reads a file of times and spots, to be replayed through a book."""
