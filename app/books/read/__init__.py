"""This package turns a book's request into the engine's rows and problems."""
