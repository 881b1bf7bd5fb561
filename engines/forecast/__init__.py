"""Forecasts the coming nights and sessions from how a price history ends."""
