"""The calculation behind each entry in the table of measures, for a book's live rows at one moment."""

from functools import cached_property

import numpy as np

from engines.arrays import Floats
from engines.book.gap_premium import GapPremiums
from engines.book.hits import with_new_windows
from engines.book.measures import Source, check_calculations
from engines.book.reuse.store import SolveStore, Variant
from engines.book.risk.tonight import RowsTonight
from engines.book.terms.group import Group, Moment
from engines.book.tick.integrator import DELTA, GAMMA, KNOCK_PROBABILITY, PRICE, Values
from engines.book.variants import Variants


class Valuation:
    """Works out a book's measures at one moment. Each has a method of its name, which gives a number for every row.

    Money is per unit of the underlying, and a row in no group stays at 0. A method values holding on to a live row.
    `BookQuoter` then writes over the rows that are hit, sold back or priced as single quotes, as `Source` describes.
    """

    def __init__(
        self, store: SolveStore, variants: Variants, gaps: GapPremiums, moment: Moment, tomorrow: float | None
    ) -> None:
        """`tomorrow` is the position that theta looks to, or None for each group's own."""
        self.store, self.variants, self.moment, self.tomorrow, self._gaps = store, variants, moment, tomorrow, gaps
        self.unsolved: dict[int, tuple[Group, int]] = {}
        """By their places in the book, the rows that some solve could not hold: each one's group, and its row there."""
        self.base = self._values(store.base, moment)

    def price(self) -> Floats:
        """Gives the value per unit."""
        return self.base.numbers[PRICE]

    def delta(self) -> Floats:
        """Gives the value's slope in the spot."""
        return self.base.numbers[DELTA]

    def gamma(self) -> Floats:
        """Gives the slope of delta."""
        return self.base.numbers[GAMMA]

    def knock_probability(self) -> Floats:
        """Gives the chance of a knock-out, which every solve carries beside the value."""
        return self.base.numbers[KNOCK_PROBABILITY]

    def gap_premium(self) -> Floats:
        """Gives the value less that in a market with no gaps: by a closed form where there is one, else by a solve."""
        gapless = self.variants.gapless()
        solved = self._values(gapless, self.moment) if gapless.groups else self.base
        return self._gaps.at(self.moment, self.store.base_runs, self.base, gapless.groups, solved)

    def vega(self) -> Floats:
        """Gives the difference quotient between books at bumped session volatilities."""
        return self._difference(self.variants.bumped("vega"))

    def overnight_vega(self) -> Floats:
        """Gives the difference quotient between books at bumped night volatilities."""
        return self._difference(self.variants.bumped("overnight_vega"))

    def theta(self) -> Floats:
        """Gives the value one day on, at the same spot, less today's."""
        variant, then = self.variants.one_day_on(self.tomorrow), self.moment._replace(now=self.tomorrow)
        later = with_new_windows(values := self._values(variant, then), variant.groups, then)
        open_ends = self.variants.open_ends(variant, self.store.count)
        open_ends.sell_back({"price": later}, then.spot, then.now, values.is_hit & (not then.is_paused))
        return np.where(self.base.is_hit & (not self.moment.is_paused), 0.0, later - self.price())

    def knock_probability_held(self) -> Floats:
        """Gives the chance of a knock-out if nobody redeems before the horizon."""
        held, chances = self.variants.held(), self.knock_probability().copy()
        if_held = self._values(held, self.moment).numbers[KNOCK_PROBABILITY]
        for group in held.groups:
            chances[group.places] = if_held[group.places]
        return chances

    def night_gap_loss(self) -> Floats:
        """Gives the mean payout beyond the signed intrinsic value at the next open."""
        return self._tonight.gap_losses()

    def night_knock_probability(self) -> Floats:
        """Gives the chance that the next open knocks the row out."""
        return self._tonight.knock_probabilities()

    def break_even_spread(self) -> Floats:
        """Gives the financing spread whose income tonight equals the night's gap loss."""
        return self._tonight.break_even_spreads()

    @cached_property
    def _tonight(self) -> RowsTonight:
        return RowsTonight(self.store.base.groups, self.store.count, self.moment)

    def _difference(self, bumped: list[tuple[float, Variant]]) -> Floats:
        changes = (weight * (self._values(each, self.moment).numbers[PRICE] - self.price()) for weight, each in bumped)
        return sum(changes, np.zeros(self.store.count))

    def _values(self, variant: Variant, moment: Moment) -> Values:
        values = self.store.values(variant, moment)
        for changed, rows in values.unsolved:
            group = next(each for each in self.store.base.groups if each.key == changed.key)
            self.unsolved.update((int(group.places[row]), (group, row)) for row in rows.tolist())
        return values


check_calculations(Valuation, Source.SOLVES, Source.TERMS)
