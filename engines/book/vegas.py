"""The bumped models behind a book's vegas: `vega = sum of w (V(volatility + h) - V)` over a stencil of weights w.

Source: central and one-sided differences. Test: tests/service/test_books.py.
"""

import math
from dataclasses import replace

from engines.pricing.greeks import CENTRAL, ONE_SIDED
from engines.problem.models import Model

VOLATILITY_BUMP = 5e-3
"""Of the volatility. The difference is then good to about 1e-4 of itself, and stands well clear of the tolerance."""
MIN_BUMPED_VOLATILITIES = {"vega": 0.01, "overnight_vega": 0.05}
"""A lower volatility is bumped as if it were this, or the difference would be lost in the tolerance. A quiet night is
smoothed by the sessions around it, and can take more."""


class VegaStencils:
    """The bump follows the lowest volatility yet seen. A curve loses its steps as they pass, and a new bump would need
    new solves."""

    def __init__(self) -> None:
        self._lowest: dict[str, float] = {}

    def of(self, model: Model, name: str) -> list[tuple[float, Model]]:
        """The weight of each bumped model's change in price."""
        if (source := {"vega": model.diffusion, "overnight_vega": model.overnight}[name]) is None:
            return []

        def shifted(amount: float) -> Model:
            if name == "vega":
                return replace(model, diffusion=model.diffusion.shifted(amount, 0))
            return replace(model, overnight=model.overnight and model.overnight.shifted(amount))

        lowest = self._lowest[name] = min(source.lowest_volatility(), self._lowest.get(name, math.inf))
        step = VOLATILITY_BUMP * max(lowest, MIN_BUMPED_VOLATILITIES[name])
        points = (CENTRAL if lowest > 2 * step else ONE_SIDED)[1]
        return [(weight / step, shifted(offset * step)) for offset, weight in points if offset]
