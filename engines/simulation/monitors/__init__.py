"""How a run decides that a barrier was hit: one rule a file."""
