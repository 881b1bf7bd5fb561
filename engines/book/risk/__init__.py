"""This package values a book's positions at the next open."""
