"""The timeline as the grid needs it: each leg's origin, what its hits pay, and which legs are alike.

With R a rebate, K the strike, B the barrier, s the contract's `residual_slope`, and A the compounding to expiry:

    a touch during the leg pays     A max(R, s (B - K))
    a check at its end pays         A max(R, s (B exp(x) - K)),    x being the log spot seen from B

A is 1 for a rebate that is paid at expiry. The probability's column gets 1 from either.

Source: derived in docs/numerics.md, "From integrals to matrices". Test: tests/engines/test_properties.py.
"""

import math

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.grid.step_conditions import CHECK_ROWS, REBATE, RESIDUAL_CONSTANT, RESIDUAL_SLOPE
from engines.problem.problem import Problem
from engines.problem.returns import day_jump_drifts
from engines.problem.timeline import COLUMNS, Leg, Timeline
from engines.spectral.moves import AT_EXPIRY, AT_HIT, HIT_ROWS
from engines.spectral.panels import EDGE_DECIMALS, HIT, VALUE

# A kernel cannot look a name up, so these are the rows of the timeline's table that it reads.
END, DURATION, VARIANCE, SHAPED_VARIANCE, INTEREST, CARRY, STRIKE = (
    COLUMNS[name] for name in ("end", "duration", "variance", "shaped_variance", "interest", "carry", "strike")
)
LOWER_START, LOWER_END, UPPER_END, LOWER_CHECK, UPPER_CHECK = (
    COLUMNS[name] for name in ("lower_start", "lower_end", "upper_end", "lower_check", "upper_check")
)
FIELDS = len(COLUMNS)
LOWEST, HIGHEST, ORIGIN, COMPOUNDING = range(4)
"""What holds at the start of each leg, and at expiry."""
PAYOUT_ROWS = CHECK_ROWS + HIT_ROWS
LOG_SCALE = 1e-3
"""Variances are compared by their logs times this, so to ten digits: equal steps differ in the digits after that."""


@kernel
def _describe(
    table: Floats, growths: Floats, slope: float, rebates: tuple[float, float], at_hit: bool
) -> tuple[Floats, Floats, Floats]:
    """The `starts`, `payouts` and `signatures` of `TimeGrid`."""
    count = table.shape[1]
    starts, payouts = np.ones((count + 1, 4)), np.zeros((count, PAYOUT_ROWS, 2))
    signatures = np.empty((count, FIELDS + 2))
    starts[0, LOWEST], starts[0, HIGHEST] = -math.inf, math.inf
    for leg in range(count - 1, -1, -1):
        lowest = max(table[LOWER_CHECK, leg], table[LOWER_END, leg])
        highest = min(table[UPPER_CHECK, leg], table[UPPER_END, leg])
        starts[leg + 1, LOWEST], starts[leg + 1, HIGHEST] = lowest, highest
        starts[leg + 1, ORIGIN] = lowest if lowest > -math.inf else highest if highest < math.inf else math.nan
        starts[leg, COMPOUNDING] = starts[leg + 1, COMPOUNDING] * math.exp(table[INTEREST, leg])
    for leg in range(count):
        origin, strike, at_end = starts[leg + 1, ORIGIN], table[STRIKE, leg], starts[leg + 1, COMPOUNDING]
        level = 1.0 if math.isnan(origin) else math.exp(origin)
        barrier = table[LOWER_END, leg] if slope > 0.0 else table[UPPER_END, leg]
        residual = slope * (math.exp(barrier) - strike) if math.isfinite(barrier) else 0.0
        for side in range(2):
            payouts[leg, REBATE + side, VALUE] = rebates[side] * (at_end if at_hit else 1.0)
            by_touch = max(rebates[side], residual) * (starts[leg, COMPOUNDING] if at_hit else 1.0)
            payouts[leg, CHECK_ROWS + (AT_HIT if at_hit else AT_EXPIRY) + side, VALUE] = by_touch
            payouts[leg, REBATE + side, HIT] = payouts[leg, CHECK_ROWS + AT_EXPIRY + side, HIT] = 1.0
        payouts[leg, RESIDUAL_CONSTANT, VALUE], payouts[leg, RESIDUAL_CONSTANT, HIT] = -slope * strike * at_end, 1.0
        payouts[leg, RESIDUAL_SLOPE, VALUE] = slope * level * at_end

        for field in range(FIELDS):
            signatures[leg, field] = table[field, leg] - (origin if LOWER_START <= field <= UPPER_CHECK else 0.0)
        signatures[leg, CARRY] = growths[leg]
        for field in (VARIANCE, SHAPED_VARIANCE, DURATION):
            signatures[leg, field] = LOG_SCALE * math.log(table[field, leg])
        # The strike and the rebate place a check's kink. When a leg ends does not matter, so that field is free.
        signatures[leg, STRIKE] = slope * strike / level
        signatures[leg, END] = slope * max(rebates[0], rebates[1]) / level
        signatures[leg, FIELDS] = starts[leg, LOWEST] - origin
        signatures[leg, FIELDS + 1] = starts[leg, HIGHEST] - origin
        for field in range(FIELDS + 2):
            # Adding zero turns -0.0 into 0.0, whose bytes differ.
            signatures[leg, field] = np.rint(signatures[leg, field] * 10.0**EDGE_DECIMALS) + 0.0
    return starts, payouts, signatures


class TimeGrid:
    """An index stands for a leg and for the moment at which it starts; one more stands for expiry."""

    def __init__(self, problem: Problem, timeline: Timeline) -> None:
        contract = problem.contract
        self.timeline = timeline
        self.growths = timeline["carry"] - day_jump_drifts(problem.model, timeline)
        """Each leg's log drift, but for the diffusion's own convexity."""
        # What an unwind window pays above the floor is not linear, and `Unwinding` adds it.
        slope = 0.0 if contract.unwind else contract.residual_slope
        starts, payouts, signatures = _describe(
            timeline.table, self.growths, slope, contract.hit_rebates, contract.rebate_at_hit
        )
        self.payouts = payouts
        """Legs x PAYOUT_ROWS x columns, in money at expiry: the rows of the leg's check, then those of its touches."""
        self._lowest, self._highest = starts[:, LOWEST].tolist(), starts[:, HIGHEST].tolist()
        self.origins: list[float] = starts[:, ORIGIN].tolist()
        """The log barrier that positions are measured from; NaN where none counts."""
        self.compounding: list[float] = starts[:, COMPOUNDING].tolist()
        """What a unit of money grows to by expiry."""
        self.signatures: list[bytes] = signatures.view(f"V{signatures.strides[0]}").ravel().tolist()
        """Equal for two legs that are the same as seen from their barriers, whatever their hits pay."""

    def leg(self, index: int) -> Leg:
        return Leg._make(self.timeline.table[:, index].tolist())

    def alive(self, index: int) -> tuple[float, float]:
        """Gives the log spots between which a path has not been hit, as the leg starts."""
        return self._lowest[index], self._highest[index]

    def check_payouts(self, index: int) -> Floats:
        return self.payouts[index, :CHECK_ROWS]

    def hit_payouts(self, index: int) -> Floats:
        return self.payouts[index, CHECK_ROWS:]
