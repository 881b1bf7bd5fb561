"""This package holds what the grid and books share: functions on panels, and the integrals that move them."""
