"""Deterministic backward induction on adaptive Legendre panels."""
