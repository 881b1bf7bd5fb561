"""Finds the quotes that their neighbours contradict, with no model, so that every fit sees the same chain.

With s a quote's standard deviation and k its log strike, two quotes can lie on one smile if

    |s2 - s1| <= STEEPEST |k2 - k1| + NOISE min(s1, s2) + half of each spread

The longest run of quotes, by rising strike, in which each can follow the last is the smile. The rest are outliers, even
where several lie side by side.

The rule is this project's. Tested in tests/implied/test_chains.py.
"""

import numpy as np

from engines.arrays import Flags, Floats

STEEPEST = 0.5
"""An index's shortest smiles reach 0.3. At 0.5, a spread of two options at k = 2 s would be worth under 0."""
NOISE = 0.1
SKIPPING_COST = 2.0
"""In quotes, for each unit of log s crossed while skipping. Else good quotes would be dropped to make room for junk."""
LONGEST_SKIP = 200
MIN_QUOTES = 4
"""With fewer, a misprint cannot be told from the quotes beside it."""


def outliers(moneyness: Floats, stds: Floats, spreads: Floats) -> Flags:
    """Flag the outliers among one expiry's quotes, by rising strike. Spreads are in s, and 0 where there is none."""
    count = len(moneyness)
    if count < MIN_QUOTES:
        return np.zeros(count, dtype=bool)
    logs = np.log(stds)
    # Of two runs that are equally long, the one nearer the median wins.
    worths = 1 - np.abs(logs - np.median(logs)) / (100 * count)
    scores, previous = worths.copy(), np.full(count, -1)
    for quote in range(1, count):
        before = slice(max(quote - LONGEST_SKIP, 0), quote)
        allowed = STEEPEST * (moneyness[quote] - moneyness[before]) + (spreads[quote] + spreads[before]) / 2
        allowed += NOISE * np.minimum(stds[quote], stds[before])
        costs = SKIPPING_COST * np.abs(logs[quote] - logs[before])
        costs[-1] = 0.0
        gains = np.where(np.abs(stds[quote] - stds[before]) <= allowed, scores[before] - costs, 0.0)
        if gains[best := int(gains.argmax())] > 0:
            scores[quote], previous[quote] = worths[quote] + gains[best], before.start + best
    is_outlier, quote = np.ones(count, dtype=bool), int(scores.argmax())
    while quote >= 0:
        is_outlier[quote], quote = False, previous[quote]
    return is_outlier
