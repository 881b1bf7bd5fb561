"""Turbos that share a direction, an expiry and their rules, and differ in levels and rates."""

import math
from dataclasses import dataclass, field

import numpy as np

from engines.arrays import Flags, Floats
from engines.book.patches import CASH_UNIT, Patch, cover
from engines.problem.problem import Problem


@dataclass(eq=False)
class Family:
    """Amounts are per unit of the underlying."""

    strikes: Floats
    barriers: Floats
    floors: Floats
    financing_rates: Floats
    _layout: "Layout | None" = field(default=None, repr=False)

    def layout(self, problem: Problem) -> "Layout":
        """Depends on neither the spot nor the time of day, so it is worked out once."""
        assert problem.contract.turbo is not None
        key = problem.contract.turbo.watches_strike, _scales(problem)
        if self._layout is None or self._layout.key != key:
            self._layout = self._lay_out(*key)
        return self._layout

    def _lay_out(self, is_smart: bool, scales: tuple[float, ...]) -> "Layout":
        units, others = (self.strikes, self.barriers) if is_smart else (self.barriers, self.strikes)
        terms = np.column_stack((others / units, self.floors / units, self.financing_rates, 1 / units))
        if math.isinf(scales[CASH_UNIT]):
            terms[:, CASH_UNIT] = 0.0
        # The value has a kink where the floor overtakes the buffer, and no box should straddle it.
        kinds = 2 * (self.floors > np.abs(self.barriers - self.strikes)) + (self.floors > 0)
        by_level = np.argsort(units)
        patches = [
            patch
            for kind in np.unique(kinds)
            for patch in cover(terms, by_level[kinds[by_level] == kind], np.array(scales))
        ]
        return Layout((is_smart, scales), units, terms, patches)

    def is_hit(self, problem: Problem, watched: tuple[float, float]) -> Flags:
        """`watched` are the levels that count now for the problem's own Turbo, whose barrier is not its strike."""
        side = problem.contract.payoff.side
        level = watched[0] if side > 0 else watched[1]
        if level in (0.0, math.inf):
            return np.zeros(len(self.strikes), dtype=bool)
        return side * (problem.spot - (self.strikes if level == problem.contract.payoff.strike else self.barriers)) <= 0


@dataclass(frozen=True)
class Layout:
    key: tuple[bool, tuple[float, ...]]
    units: Floats
    terms: Floats
    patches: list[Patch]

    @property
    def scales(self) -> Floats:
        return np.array(self.key[1])


def _scales(problem: Problem) -> tuple[float, ...]:
    """Over what change in each term the value bends. Only the work depends on these, not the accuracy."""
    model = problem.model
    night = model.overnight.lowest_volatility() if model.overnight else 0.0
    daily = (night or model.diffusion.lowest_volatility()) / math.sqrt(252)
    # Rounded, so that a small change of volatility keeps the layout.
    level = 2.0 ** (round(4 * math.log2(max(daily, 1e-3))) / 4)
    cash = sum(dividend.amount for dividend in problem.dividends)
    return level, level, 8 * level, level / cash if cash else math.inf
