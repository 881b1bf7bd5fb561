"""Elementary functions that vectorise, and the normal distribution."""
