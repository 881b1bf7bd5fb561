"""Finds the quotes that their neighbours contradict, with no model, so that every fit sees the same chain.

Each pair among a quote's nearest strikes gives a line, in log volatility against log strike. On a smile, however bent,
some of those lines pass near the quote. Few pass near a misprint, even beside another one.
"""

from itertools import combinations

import numpy as np

from engines.arrays import Flags, Floats

NEIGHBOURS = 6
LEAST_NEIGHBOURS = 4
"""With fewer, a misprint cannot be told from the quotes beside it."""
NEAR = 0.15
"""In log volatility: 3 points at 20%."""
NEAR_AT_AN_END = 0.3
"""The last quote of a wing has neighbours on one side alone, and may be the only one past the smile's lowest point."""
BEND = 0.5
"""A line may miss by this share of how far it has climbed from the nearest quote, since smiles are not straight."""
LEAST_SUPPORT = 0.2
"""The share of lines that must be near. At the bottom of a V, those along its two arms make up 0.4."""


def outliers(moneyness: Floats, volatilities: Floats, spreads: Floats) -> Flags:
    """For one expiry's quotes. A spread is 0 where there is none."""
    places, place_of = np.unique(moneyness, return_inverse=True)
    count = min(NEIGHBOURS, len(places) - 1)
    if count < LEAST_NEIGHBOURS:
        return np.zeros(len(moneyness), dtype=bool)
    logs = np.log(volatilities)
    levels = np.bincount(place_of, logs) / np.bincount(place_of)
    around = np.clip(place_of - count // 2, 0, len(places) - 1 - count)[:, None] + np.arange(count)
    around += around >= place_of[:, None]
    left, right = (around[:, list(side)] for side in zip(*combinations(range(count), 2), strict=True))
    slopes = (levels[right] - levels[left]) / (places[right] - places[left])
    beyond = moneyness[:, None] - np.clip(moneyness[:, None], places[left], places[right])
    misses = np.abs(levels[left] + slopes * (moneyness[:, None] - places[left]) - logs[:, None])
    is_end = (place_of == 0) | (place_of == len(places) - 1)
    near = np.where(is_end, NEAR_AT_AN_END, NEAR) + spreads / volatilities
    allowed = near[:, None] + np.minimum(BEND * np.abs(slopes * beyond), NEAR_AT_AN_END)
    return (misses <= allowed).mean(axis=1) < LEAST_SUPPORT
