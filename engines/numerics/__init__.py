"""Elementary functions that vectorise, the normal distribution, and the matching of rows."""
