"""Prices thousands of Turbos from a few cached grid solves."""
