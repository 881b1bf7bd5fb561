"""Reads an option chain: implied volatilities by strike and expiry."""
