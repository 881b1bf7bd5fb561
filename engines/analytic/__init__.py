"""Closed forms and barrier shifts."""
