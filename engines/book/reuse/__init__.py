"""This package decides whether an earlier solve still serves."""
