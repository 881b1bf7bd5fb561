"""What hits pay above the floor F when a Turbo unwinds over a window: the boundary values of its induction.

With U(S, t) the mean payout of a window that opens at time t and spot S (`worst_price`), and B the barrier:

    a gap to S beyond the barrier     V = U(S, t)
    a session, from x                 V += integral of f(t; x) (U(B, t) - F) dt

f is the density of the first passage to the barrier (`windows`). The induction itself pays F. A window adds no state.

Source: `engines.spectral.worst_price` has the law of the payout. Test: tests/engines/test_unwind.py.
"""

import math
from collections.abc import Hashable
from functools import partial

import numpy as np

from engines.arrays import Floats
from engines.grid.step_conditions import residual_zone
from engines.grid.stepper import UnwindSource
from engines.problem.problem import Problem
from engines.problem.timeline import Leg, Timeline
from engines.spectral.moves import OPERATORS, Operator
from engines.spectral.panels import (
    ASYMPTOTE_ROWS,
    EDGE_DECIMALS,
    HIT,
    VALUE,
    Linear,
    Piecewise,
    nodes_of,
    to_coefficients,
)
from engines.spectral.windows import POSITION_DECIMALS, Span, WindowCalendar, hit_weights, interpolation_error
from engines.spectral.worst_price import BANDS_PER_LOG, Windows, expected_payouts, table_of

HIT_TIMES = 64
"""More than a book takes: one contract can afford to be right at the barrier itself."""
DEEPEST_GAP = 3.0
"""In log terms. Under a cash dividend each band of spots has its own table, and further gaps share the last."""
CLEARANCE = 1e-9
"""An edge of the table that is nearer than this to an end of the zone would leave a sliver."""
ROUNDING = 1e-14
"""As a share of the spot: the error of a payout that needs no table."""


class UnwindPayouts:
    def __init__(self, problem: Problem, timeline: Timeline) -> None:
        self.calendar = WindowCalendar(problem, HIT_TIMES)
        self.side, self.floor = problem.contract.payoff.side, max(problem.contract.rebates)
        self.starts = [problem.now, *timeline["end"].tolist()]
        self.at_ends = self.calendar.at(timeline["end"])
        self.error = 0.0
        """The worst of the tables and of the interpolation in time, as a share of the spot."""

    def _excesses(self, windows: Windows, strike: float, spots: Floats) -> Floats:
        values, error = expected_payouts(windows, self.side, strike, self.floor, spots, spots)
        self.error = max(self.error, error)
        return values - self.floor

    def after_gap(self, function: Piecewise, leg: Leg, index: int, compounded: float) -> Piecewise:
        """Extends a function that pays the floor beyond the barrier by panels out to where the floor is all."""
        side, origin, windows = self.side, function.origin, self.at_ends[index]
        barrier = float(function.edges[0 if side > 0 else -1])
        zone = residual_zone(barrier, Linear(-side * leg.strike, side * math.exp(origin)), self.floor)
        if zone is None:
            return function
        kink = float(zone[0 if side > 0 else -1])
        has_cash = any(gap.cash for gap in windows.gaps)
        table = table_of(windows, side, math.floor(BANDS_PER_LOG * origin) if has_cash else 0)
        bends = np.round(kink + side * table.edges, EDGE_DECIMALS)
        zone = np.union1d(zone, bends[(bends > zone[0] + CLEARANCE) & (bends < zone[-1] - CLEARANCE)])
        paid = np.zeros((len(nodes_of(zone)), 2))
        depths = np.clip(nodes_of(zone), -DEEPEST_GAP, DEEPEST_GAP) if has_cash else nodes_of(zone)
        excesses = self._excesses(windows, leg.strike, np.exp(origin + depths))[:, 0]
        paid[:, VALUE], paid[:, HIT] = (self.floor + excesses) * compounded, 1.0
        panels, asymptotes = function.coefficients[:-ASYMPTOTE_ROWS], function.coefficients[-ASYMPTOTE_ROWS:]
        if side > 0:
            edges, rows = np.concatenate((zone[:-1], function.edges)), (to_coefficients(paid), panels, asymptotes)
        else:
            edges, rows = np.concatenate((function.edges, zone[1:])), (panels, to_coefficients(paid), asymptotes)
        return function._replace(
            edges=edges, coefficients=np.concatenate(rows), breakpoints=(*function.breakpoints, kink)
        )

    def by_day(self, leg: Leg, index: int, compounded: float) -> UnwindSource:
        """Gives a function from a mesh that starts at the barrier to what the leg's hits add to its coefficients."""
        start, barrier = self.starts[index], np.exp([leg.lower_end if self.side > 0 else leg.upper_end])
        spans = list(self.calendar.spans_between(start, leg.end))
        by_span = [self._excesses(span.windows, leg.strike, barrier)[0] for span in spans]
        excesses = np.concatenate([[], *by_span])
        self.error = max(self.error, max(map(interpolation_error, spans, by_span), default=0.0) / barrier[0])
        cuts = [
            (
                round(span.start - start, POSITION_DECIMALS),
                round(span.end - start, POSITION_DECIMALS),
                span.times,
            )
            for span in spans
        ]
        key: Hashable = (
            self.side,
            round(leg.end - start, POSITION_DECIMALS),
            float(f"{leg.variance:.{POSITION_DECIMALS - 1}e}"),
            tuple(cuts),
        )

        def added(edges: Floats) -> Floats:
            build = partial(self._operator, spans, start, leg, edges)
            return OPERATORS.get((key, edges.tobytes()), build).matrix @ (compounded * excesses)

        return added

    def _operator(self, spans: list[Span], start: float, leg: Leg, edges: Floats) -> Operator:
        distances = self.side * nodes_of(edges)
        weights = [hit_weights(span, start, leg.end, leg.variance, self.side, distances) for span in spans]
        matrix = to_coefficients(np.hstack(weights)) if spans else np.zeros((len(distances), 0))
        return Operator(edges, np.pad(matrix, ((0, ASYMPTOTE_ROWS), (0, 0))))


def running_values(problem: Problem, spots: Floats) -> tuple[Floats, float]:
    """Gives the price at each spot of a Turbo whose window is running, and the error."""
    contract = problem.contract
    assert contract.touched_at is not None
    windows = WindowCalendar(problem).running(contract.expiry)
    terms = contract.payoff.side, contract.payoff.strike, max(contract.rebates)
    values, error = expected_payouts(windows, *terms, spots, contract.touched_at)
    return contract.scale * values[:, 0], contract.scale * (error + ROUNDING) * float(spots.max())
