"""The timeline as the grid needs it: where each leg's function is anchored, what hits pay, which legs are alike."""

import math

import numpy as np

from engines.arrays import Floats
from engines.compiled import kernel
from engines.grid.moves import HIT_ROWS
from engines.grid.panels import EDGE_DECIMALS
from engines.grid.step_conditions import CHECK_ROWS, HIT, VALUE
from engines.problem.problem import Problem
from engines.problem.returns import day_jump_drifts
from engines.problem.timeline import COLUMNS, Leg, Timeline

DURATION, VARIANCE, INTEREST, STRIKE = (COLUMNS[name] for name in ("duration", "variance", "interest", "strike"))
LOWER_END, UPPER_END, LOWER_CHECK, UPPER_CHECK = (
    COLUMNS[name] for name in ("lower_end", "upper_end", "lower_check", "upper_check")
)
SHAPED_VARIANCE = COLUMNS["shaped_variance"]
END, CARRY, FIRST_LEVEL = COLUMNS["end"], COLUMNS["carry"], COLUMNS["lower_start"]
FIELDS = len(COLUMNS)
LOWEST, HIGHEST, ANCHOR, COMPOUNDING = range(4)


@kernel
def _describe(
    table: Floats, growths: Floats, slope: float, rebates: tuple[float, float], at_hit: bool
) -> tuple[Floats, Floats, Floats]:
    count = table.shape[1]
    nodes, payouts = np.ones((count + 1, 4)), np.zeros((count, CHECK_ROWS + HIT_ROWS, 2))
    signatures = np.empty((count, FIELDS + 2))
    nodes[0, LOWEST], nodes[0, HIGHEST] = -math.inf, math.inf
    for leg in range(count - 1, -1, -1):
        lowest = max(table[LOWER_CHECK, leg], table[LOWER_END, leg])
        highest = min(table[UPPER_CHECK, leg], table[UPPER_END, leg])
        nodes[leg + 1, LOWEST], nodes[leg + 1, HIGHEST] = lowest, highest
        nodes[leg + 1, ANCHOR] = lowest if lowest > -math.inf else highest if highest < math.inf else math.nan
        nodes[leg, COMPOUNDING] = nodes[leg + 1, COMPOUNDING] * math.exp(table[INTEREST, leg])
    for leg in range(count):
        anchor, strike, at_end = nodes[leg + 1, ANCHOR], table[STRIKE, leg], nodes[leg + 1, COMPOUNDING]
        level = 1.0 if math.isnan(anchor) else math.exp(anchor)
        touched = table[LOWER_END, leg] if slope > 0.0 else table[UPPER_END, leg]
        residual = slope * (math.exp(touched) - strike) if math.isfinite(touched) else 0.0
        for side in range(2):
            payouts[leg, side, VALUE] = rebates[side] * (at_end if at_hit else 1.0)
            condition = max(rebates[side], residual) * (nodes[leg, COMPOUNDING] if at_hit else 1.0)
            payouts[leg, CHECK_ROWS + side + (0 if at_hit else 2), VALUE] = condition
            payouts[leg, side, HIT] = payouts[leg, CHECK_ROWS + 2 + side, HIT] = 1.0
        payouts[leg, 2, VALUE], payouts[leg, 3, VALUE], payouts[leg, 2, HIT] = (
            -slope * strike * at_end,
            slope * level * at_end,
            1.0,
        )

        for field in range(FIELDS):
            signatures[leg, field] = table[field, leg] - (anchor if FIRST_LEVEL <= field <= UPPER_CHECK else 0.0)
        signatures[leg, CARRY] = growths[leg]
        signatures[leg, VARIANCE] = 1e-3 * math.log(table[VARIANCE, leg])
        signatures[leg, SHAPED_VARIANCE] = 1e-3 * math.log(table[SHAPED_VARIANCE, leg])
        signatures[leg, DURATION] = 1e-3 * math.log(table[DURATION, leg])
        signatures[leg, STRIKE], signatures[leg, END] = (
            slope * strike / level,
            slope * max(rebates[0], rebates[1]) / level,
        )
        signatures[leg, FIELDS], signatures[leg, FIELDS + 1] = nodes[leg, LOWEST] - anchor, nodes[leg, HIGHEST] - anchor
        for field in range(FIELDS + 2):
            signatures[leg, field] = np.rint(signatures[leg, field] * 10.0**EDGE_DECIMALS) + 0.0
    return nodes, payouts, signatures


class TimeGrid:
    """Leg `index` runs from node `index` to node `index + 1`. Amounts are money at expiry."""

    def __init__(self, problem: Problem, timeline: Timeline) -> None:
        contract = problem.contract
        self.timeline = timeline
        self.growths = timeline["carry"] - day_jump_drifts(problem.model, timeline)
        rebates = contract.hit_rebates
        # What an unwind window pays above the floor is not linear, and `Unwinding` adds it.
        slope = 0.0 if contract.unwind else contract.residual_slope
        nodes, self.payouts, signatures = _describe(
            timeline.table, self.growths, slope, rebates, contract.rebate_at_hit
        )
        """For each leg, the CHECK_ROWS at its end and the HIT_ROWS during it."""
        self.lowest, self.highest, self.anchors, self.compounding = nodes.T.tolist()
        """At each node: the span of log spots that are alive, the barrier (NaN if none), and the growth to expiry."""
        self.signatures: list[bytes] = signatures.view(f"V{signatures.strides[0]}").ravel().tolist()
        """Equal for two legs that are the same as seen from their barriers, whatever their hits pay."""

    def leg(self, index: int) -> Leg:
        return Leg._make(self.timeline.table[:, index].tolist())

    def alive(self, node: int) -> tuple[float, float]:
        return self.lowest[node], self.highest[node]
