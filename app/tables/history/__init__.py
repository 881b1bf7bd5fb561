"""Reads a daily price history, and turns it into the returns of nights and sessions."""
