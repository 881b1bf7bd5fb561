"""The one entry to the book engine: it takes a book's groups, and gives their measures at any moment."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats
from engines.book.gap_premium import GapPremiums
from engines.book.hits import (
    NO_EXTREMES,
    Extremes,
    fill_knocked,
    fill_settled,
    merged,
    new_windows,
    passed_levels,
    with_extremes,
)
from engines.book.measures import from_engine
from engines.book.reuse.serving import Validity
from engines.book.reuse.store import SolveStore
from engines.book.single_quotes import SingleQuotes
from engines.book.terms.group import Group, Moment
from engines.book.tick.knocked import Knocked
from engines.book.valuation import Valuation
from engines.book.variants import Variants
from engines.book.vegas import VegaStencils
from engines.errors import InputError, Notice
from engines.methods.options import Allowance
from engines.pricing.sell_back import BELOW_INTRINSIC
from engines.problem.ageing import theta_notices
from engines.problem.payouts import hit_payout
from engines.problem.status import extremes_notices


class Measured(NamedTuple):
    """A book's measures at one moment."""

    columns: dict[str, Floats]
    """The price and each measure that was asked for, but for those of `Source.PRICE`. Money is per unit."""
    is_knocked: Flags
    """Whether the spot, `low` or `high` has knocked the row out."""
    windows: list[Knocked]
    """The unwind windows that are open."""
    errors: dict[int, InputError]
    """Why rows could not be priced, by their places."""
    notices: list[Notice]
    """The warnings that depend on the moment."""


class BookQuoter:
    """Quotes one book under one market and model. Call `take`, and then `measure` while `store.has_groups_for`."""

    def __init__(self, count: int, tolerance: float | None, allowance: Allowance) -> None:
        """`count` is the number of the book's rows, and `tolerance` a share of the spot, or None for the default."""
        self.store, self._stencils = SolveStore(count, tolerance, allowance), VegaStencils()
        self.take([], [], Validity(), 1.0, False)

    def take(
        self, groups: list[Group], windows: list[Knocked], dated_for: Validity, spot: float, floors_may_move: bool
    ) -> None:
        """Takes the groups that are neither expired nor touched, and the open unwind windows of touched rows.

        Their dates and levels are right for the times in `dated_for`. Solves that still serve them are kept.
        """
        self.store.take(groups, dated_for, spot, floors_may_move)
        self._variants, self._windows = Variants(self.store.base, self._stencils), windows
        self._gaps, self._single_quotes = GapPremiums(), SingleQuotes()
        self._unwinding = [group for group in groups if group.problem.contract.unwind]

    def measure(self, names: tuple[str, ...], moment: Moment, tomorrow: float | None, extremes: Extremes) -> Measured:
        """Works out these measures and no others, since some take solves of their own. An unknown name fails.

        `tomorrow` is the position that theta looks to, or None for each group's own.
        """
        valuation = Valuation(self.store, self._variants, self._gaps, moment, tomorrow)
        columns = {"price": valuation.price()}
        columns |= {name: getattr(valuation, name)() for name in from_engine(names)}
        errors = self._single_quotes.fill(columns, valuation) if valuation.unsolved else {}
        is_knocked, windows = self._fill_hits(columns, valuation, extremes)
        open_ends = self._variants.open_ends(self.store.base, self.store.count)
        open_ends.sell_back(columns, moment.spot, moment.now, is_knocked)
        notices = self._notices(moment, tomorrow, "theta" in columns, extremes != NO_EXTREMES)
        if open_ends.lacks_hours(columns["price"], moment.spot, moment.now, is_knocked, self.store.tolerance or 0.0):
            notices.append(BELOW_INTRINSIC)
        return Measured(columns, is_knocked, windows, errors, notices)

    def _notices(self, moment: Moment, tomorrow: float | None, has_theta: bool, has_extremes: bool) -> list[Notice]:
        """Gives the warnings that single quotes would draw about theta, and about `low` and `high`."""
        notices = []
        for group in self.store.base.groups if has_theta or has_extremes else ():
            problem = replace(group.problem, now=moment.of(group))
            notices += theta_notices(problem, tomorrow or problem.tomorrow) if has_theta else []
            notices += extremes_notices(problem) if has_extremes else []
        return list(dict.fromkeys(notices))

    def _fill_hits(
        self, columns: dict[str, Floats], valuation: Valuation, extremes: Extremes
    ) -> tuple[Flags, list[Knocked]]:
        """Writes the measures of the rows that are hit. It gives which are knocked out, and the open windows."""
        moment, is_hit = valuation.moment, valuation.base.is_hit
        # In a lunch break the spot knocks out no row, as yet.
        is_knocked = np.zeros_like(is_hit) if moment.is_paused else is_hit.copy()
        if len(hit := is_knocked.nonzero()[0]):
            fill_settled(columns, hit, columns["price"][hit])
        windows = [with_extremes(each, moment, extremes) for each in self._windows]
        for group in self._unwinding if extremes == NO_EXTREMES else self.store.base.groups:
            passed, rows = passed_levels(group, moment.of(group), extremes), group.rows_in_last_session
            if group.problem.contract.unwind:
                windows += new_windows(group, moment, is_hit[group.places], passed, extremes)
            if passed is not None:
                hit = np.flatnonzero(~np.isnan(passed) & ~is_knocked[group.places])
                payouts = hit_payout(rows.sides, passed, rows.strikes, moment.floor_scale * rows.floors)
                fill_settled(columns, group.places[hit], payouts[hit])
                is_knocked[group.places[hit]] = True
        for knocked in (windows := merged(windows)):
            assert moment.now is not None
            stencil_of = partial(self._stencils.of, knocked.problem.model)
            fill_knocked(columns, knocked, moment.spot, moment.now, valuation.tomorrow, stencil_of)
        return is_knocked, windows
