"""From the wire contract to an engine problem."""
