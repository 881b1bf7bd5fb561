"""Many books under the same scenarios: the tail of their summed profit, and the rows that carry it.

Of n scenarios, the tail is the ceil(n (1 - confidence)) with the least profit. The value at risk is the least loss in
it, and the expected shortfall the mean loss. A book's mean loss in those same scenarios is its part of the expected
shortfall, and the parts sum to the whole. With past nights that are rescaled to tonight's forecast as the scenarios,
this is the historical simulation of Hull and White (1998).

`tests/book/test_risk.py` checks the tail, and `tests/service/test_risk_batch.py` holds it to the books' single reports.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats, Integers
from engines.book.risk.knock_outs import OpeningRows

SIZE_DECIMALS = 9
"""The tail's size is rounded to these first, since 1000 * (1 - 0.99) is a little over 10 in doubles."""


class HeldRows(NamedTuple):
    """Live rows of one group and one direction, with what is held of them."""

    rows: OpeningRows
    places: Integers
    """Where they stand in the book."""
    units: Floats
    """What turns each row's value per unit into that of the holding."""

    def hit_by(self, spots: Floats) -> "HeldRows":
        """Keeps the rows that are held, and that an open at one of these spots would knock out."""
        side = self.rows.side
        is_hit = (side * self.rows.levels >= (side * spots).min()) & (self.units != 0) & self.rows.can_knock_out
        return HeldRows(self.rows.take(is_hit), self.places[is_hit], self.units[is_hit])

    def gap_losses_over(self, spots: Floats) -> Floats:
        """Gives each holding's mean gap loss over opens at these spots."""
        return 0.0 - self.units * self.rows.gap_losses_over(np.sort(spots))


def worst_scenarios(profits: Floats, confidence: float) -> Integers:
    """Gives the places of the tail's scenarios, worst first. Of equal ones, the earlier comes first."""
    size = max(math.ceil(round(len(profits) * (1 - confidence), SIZE_DECIMALS)), 1)
    return np.argsort(profits, kind="stable")[:size]
