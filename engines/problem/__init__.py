"""Contracts, markets and models, and the timeline built from them."""
