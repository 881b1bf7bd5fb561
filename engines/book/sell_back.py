"""A book's open-end rows can be sold back in trading hours. `engines.pricing.sell_back` has the rule for one Turbo."""

import numpy as np

from engines.arrays import Flags, Floats
from engines.book.measures import MEASURES, Source, Unit
from engines.book.terms.group import Group
from engines.pricing.sell_back import SHORTFALL_SHARE


class OpenEnds:
    """Holds the strikes in force of a book's open-end rows, for as long as its groups' dates are right."""

    def __init__(self, groups: list[Group], count: int) -> None:
        groups = [group for group in groups if group.problem.contract.is_open_end]
        self._problem = groups[0].problem if groups else None
        # A side of 0 gives every other row an intrinsic value of 0, which no price is under.
        self._sides, self._strikes = np.zeros((2, count if groups else 0))
        for group in groups:
            self._sides[group.places], self._strikes[group.places] = group.rows.sides, group.levels_in_force().strikes

    def _intrinsic_values(self, spot: float, is_knocked: Flags) -> Floats:
        values = self._sides * (spot - self._strikes)
        values[is_knocked] = 0.0
        return values

    def sell_back(self, columns: dict[str, Floats], spot: float, now: float | None, is_knocked: Flags) -> None:
        """Turns the measures of holding on into those of selling back, in each row where selling is worth more."""
        hours = self._problem.market.trading_hours if self._problem else None
        if hours is None or now is None or hours.part_at(now) == "dark":
            return
        prices, intrinsic = columns["price"], self._intrinsic_values(spot, is_knocked)
        gains = np.maximum(intrinsic - prices, 0.0)
        is_sold = gains > 0
        for name, column in columns.items():
            if name == "gap_premium":
                # With no gaps the holder could sell too, which leaves the premium no more than the price's own.
                continuous = np.maximum(prices - column, intrinsic)
                np.copyto(column, np.maximum(prices, intrinsic) - continuous, where=intrinsic > 0)
            elif name == "theta":
                column -= gains
            elif name != "price" and MEASURES[name].unit is Unit.MONEY and MEASURES[name].source is Source.SOLVES:
                np.copyto(column, self._sides if name == "delta" else 0.0, where=is_sold)
        np.maximum(prices, intrinsic, out=prices)

    def lacks_hours(self, prices: Floats, spot: float, now: float | None, is_knocked: Flags, tolerance: float) -> bool:
        """Says whether a live row is under its intrinsic value in a closed market that has no trading hours."""
        problem = self._problem
        if problem is None or now is None or problem.market.trading_hours or not problem.clock.is_shut(now):
            return False
        return bool((self._intrinsic_values(spot, is_knocked) - prices).max() > max(SHORTFALL_SHARE, tolerance) * spot)
