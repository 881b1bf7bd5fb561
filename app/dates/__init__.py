"""Turns dates, calendars and nights into the clock positions that the engines use."""
