"""An option chain, as the fits read it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats, Integers
from engines.problem.models import Model
from engines.problem.timeline import Timeline


class KnownNights(NamedTuple):
    """What is known of the price's moves before the fit, which supplies the sessions."""

    model: Model
    """With no volatility by day."""
    timeline: Timeline
    """From now to an expiry."""


@dataclass(frozen=True)
class Smile:
    """The quotes of one expiry, by rising strike."""

    years: float
    """The time against which the volatilities are quoted."""
    forward: float
    strikes: Floats
    volatilities: Floats
    uncertainties: Floats
    """In volatility. A quote's error counts in these units."""
    nights: KnownNights | None = None

    @property
    def model_time(self) -> float:
        """The time to expiry on the model's clock, which stands still at night."""
        return float(self.nights.timeline["duration"].sum()) if self.nights else self.years

    @property
    def moneyness(self) -> Floats:
        """Each quote's log of strike over forward."""
        return np.log(self.strikes / self.forward)

    @property
    def stds(self) -> Floats:
        """The standard deviation of the log price at expiry, according to each quote."""
        return self.volatilities * np.sqrt(self.years)

    @property
    def central_volatility(self) -> float:
        """The quoted volatility at the forward."""
        return float(np.interp(self.forward, self.strikes, self.volatilities))

    def only(self, quotes: Integers) -> "Smile":
        """Return the smile of these quotes alone."""
        return replace(
            self,
            strikes=self.strikes[quotes],
            volatilities=self.volatilities[quotes],
            uncertainties=self.uncertainties[quotes],
        )
