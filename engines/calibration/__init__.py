"""Fits the trading-clock model to daily log returns."""
