"""What an unwind window takes off a knock-out's payout. `engines.spectral.worst_price` has its law.

With K' = K + side f, a hit at a spot S that is still inside K' pays `f + side (S - K')` less a shortfall,

    K' q(ln(S / K'))

q depends on the window alone, unless the window holds a cash dividend: then each column has its own.
In a gap the condition reads q from a table. By day S is the barrier, and the shortfall of each moment's
window is integrated against the density of the first passage.

Source: derived in docs/numerics.md, "From integrals to matrices". Test: tests/service/test_books.py.
"""

import math
from itertools import count
from typing import Any

import numpy as np

from engines.analytic.passage import passage_derivatives
from engines.arrays import Floats
from engines.book.kernel.induction import FIRST_TABLE, NO_SHORTFALLS, TABLE_STEP, TOUCH_PLACE, Shortfalls
from engines.book.kernel.mesh import LEGENDRE_TO_POWERS, VALUES_TO_POWERS, Mesh
from engines.book.kernel.step_conditions import ABSENT
from engines.book.solve.parts import CURVATURE, PREMIUM, SLOPE
from engines.book.terms.axes import LevelPaths
from engines.book.terms.cohort import Cohort
from engines.book.terms.stages import Session
from engines.book.terms.windows import SessionKind
from engines.compiled import kernel
from engines.lru import LruCache
from engines.numerics.lanes import WIDTH, exponential, load, spread, total
from engines.spectral.mesh import split
from engines.spectral.panels import ORDER, TO_COEFFICIENTS, nodes_of
from engines.spectral.quadrature import HIT_STDS
from engines.spectral.windows import HitRule, Span, hit_weights
from engines.spectral.worst_price import Windows, expected_payouts

FIRST_PANEL_STDS, PANEL_GROWTH = 4.0, 3.0
"""A table's first panel spans so many standard deviations of the window's first spell of trading, which smooths all
that follows it. Each further edge is so many times as deep."""
SHORTEST_STD = 1e-6
"""A first panel needs some width, even for a window that opens with no trading."""
TABLE_SHARE = 0.1
"""A table's last two terms may reach this share of the tolerance."""
MAX_TABLE_NODES = 40 * ORDER
"""A window that needs more has a step that nothing smooths, and its rows go to the single quote's grid."""
DEEPEST_TABLE = 30.0
"""No table goes deeper, in log terms. That is far beyond any buffer."""
TABLE_OVERSHOOT = 1.01
"""A table ends a little past the deepest barrier, so that rounding never reads beyond it."""
MAX_BYTES = 8 << 20
"""Shortfalls are worked out ahead up to this size."""
NEAREST_RESOLVED = 2e-4
"""In standard deviations from the barrier. A path that starts nearer is hit before a `HitRule`'s first nodes."""

_WEIGHTS = LruCache[Floats](8 << 20, lambda weights: weights.nbytes + 512)
"""A mesh's hit weights serve every cohort, and all days that are alike."""


def spans_today(cohort: Cohort) -> list[Span]:
    """Gives the spans of the running session, from its start or its last dividend. No earlier tick reads this solve."""
    if not (cohort.calendar and cohort.first_session):
        return []
    now = cohort.problem.now
    start = max([math.floor(now), *(paid.at for paid in cohort.problem.market.dividends if paid.at <= now)])
    return list(cohort.calendar.spans_between(start, cohort.timeline["end"][0]))


class ShortfallTables:
    """Works out the shortfalls of some columns of one cohort and direction."""

    def __init__(self, cohort: Cohort, side: float, columns: LevelPaths, tolerance: float) -> None:
        assert cohort.calendar is not None
        self.cohort, self.calendar, self.side, self.columns = cohort, cohort.calendar, side, columns
        self.tolerance, self.floored = tolerance, columns.strikes + side * columns.floors
        self._known: tuple[int, Mesh | None, Shortfalls] = 0, None, NO_SHORTFALLS

    def _shortfalls(self, windows: Windows, floored: Floats, spots: Floats) -> Floats:
        """Gives them as spots x windows. All is in cash, or in any one unit if the windows hold no cash dividend."""
        payouts = expected_payouts(windows, self.side, floored, 0.0, spots, spots).values
        return payouts - np.maximum(self.side * (spots - floored), 0.0)[:, None]

    def _at_barrier(self, spans: list[Span], legs: list[int]) -> Floats:
        """Gives those of a touch, as legs x columns x the spans' windows."""
        units = self.columns.units
        floored, barriers = ((levels[legs] / units).ravel() for levels in (self.floored, self.columns.barriers))
        shortfalls = np.hstack([self._shortfalls(span.windows, floored, barriers) for span in spans])
        return shortfalls.reshape(len(legs), len(units), -1) * units[:, None]

    def touches_today(self) -> Floats | None:
        """Gives what a touch in the running session loses, as columns x the windows of `spans_today`."""
        spans = spans_today(self.cohort)
        return self._at_barrier(spans, [0])[0] if spans else None

    def over(self, stages: range, mesh: Mesh) -> Shortfalls:
        """Gives the shortfalls of these stages. It works out many more at once, since that costs little more than a
        few."""
        first, known_mesh, found = self._known
        if known_mesh is not mesh or not first <= stages.start < stages.stop <= first + len(found.by_stage):
            maximum = MAX_BYTES // (len(self.columns.units) * mesh.blocks * ORDER * 8)
            first = min(max(stages.stop - maximum, 1), stages.start)
            found = self._in_sessions(range(first, stages.stop), mesh)
            self._known = first, mesh, found
        return found._replace(by_stage=found.by_stage[stages.start - first :])

    def _in_sessions(self, stages: range, mesh: Mesh) -> Shortfalls:
        """Gives what the touches in these stages lose, together with the tables of their gaps."""
        cohort, found = self.cohort, self.in_gaps(stages)
        ends, moves = cohort.timeline["end"].tolist(), cohort.stages.moves
        # Legs with the same levels stand for each other.
        is_new = np.append(True, (np.diff([self.floored, self.columns.barriers], axis=1) != 0).any(axis=(0, 2)))
        alike = np.maximum.accumulate(np.arange(len(is_new)) * is_new).tolist()
        kinds: dict[tuple[SessionKind, float], dict[int, int]] = {}
        places, table, owners = count(), cohort.stages.table[stages.start : stages.stop], [ABSENT] * len(stages)
        for index, (move, leg) in enumerate(zip(table["move"].tolist(), table["levels_leg"].tolist(), strict=True)):
            if isinstance(session := moves[move], Session) and session.is_watched and session.variance:
                legs = kinds.setdefault((self.calendar.kind_of(ends[leg - 2], ends[leg - 1]), session.variance), {})
                if alike[leg] not in legs:
                    legs[alike[leg]] = next(places)
                owners[index] = legs[alike[leg]]
        found.by_stage[:, TOUCH_PLACE] = owners
        shortfalls = np.zeros((next(places), len(self.columns.units), mesh.blocks, ORDER))
        for (kind, variance), legs in kinds.items():
            lost = self._at_barrier(kind.spans, list(legs)) @ _hit_weights(kind, variance, mesh)
            shortfalls[list(legs.values())] = lost.reshape(len(legs), *shortfalls.shape[1:])
        return found._replace(of_touches=shortfalls)

    def in_gaps(self, stages: range) -> Shortfalls:
        """Gives the tables for the gap in, or just after, each of these stages."""
        timeline = self.cohort.timeline
        nothing = NO_SHORTFALLS._replace(by_stage=np.repeat(NO_SHORTFALLS.by_stage[:1], len(stages), axis=0))
        legs = self.cohort.stages.table["levels_leg"][stages.start : stages.stop]
        has_gap = np.flatnonzero(np.append(timeline["is_gap"], 0.0)[legs])
        gaps, owners = np.unique(legs[has_gap], return_inverse=True)
        depths = self.side * np.log(self.columns.barriers[gaps + 1] / np.maximum(self.floored[gaps + 1], 1e-300))
        if not depths.max(initial=0.0):
            return nothing
        tables: dict[tuple[int, int | None], tuple[int, int]] = {}
        wanted: list[tuple[Windows, Floats]] = []
        places, filled = [], 0
        for gap, opening in zip(gaps.tolist(), self.calendar.openings(timeline["end"][gaps].tolist()), strict=True):
            if (key := (opening.kind, gap if opening.has_cash else None)) not in tables:
                floored = np.abs(self.floored[gap + 1]) / self.columns.units if opening.has_cash else np.ones(1)
                wanted.append((opening.windows, floored))
                tables[key], filled = (filled, int(opening.has_cash)), filled + len(floored)
            places.append(tables[key])
        nothing.by_stage[has_gap, FIRST_TABLE : TABLE_STEP + 1] = np.array(places)[owners]
        edges, coefficients = self._tabulated(wanted, min(float(depths.max()), DEEPEST_TABLE))
        powers = np.zeros((filled, len(edges) + 1, ORDER))
        powers[:, 1:-1] = coefficients @ LEGENDRE_TO_POWERS.T
        return nothing._replace(window_edges=np.concatenate(([-math.inf], edges, [math.inf])), window_tables=powers)

    def _tabulated(self, wanted: list[tuple[Windows, Floats]], depth: float) -> tuple[Floats, Floats]:
        """Gives edges that reach the depth, and q on them for each of the windows and each of its K'."""
        std = math.sqrt(min(windows.variances[0][0] for windows, _ in wanted))
        depths = [0.0, min(FIRST_PANEL_STDS * max(std, SHORTEST_STD), TABLE_OVERSHOOT * depth)]
        while depths[-1] <= depth:
            depths.append(min(PANEL_GROWTH * depths[-1], TABLE_OVERSHOOT * depth))
        edges = np.sort(self.side * np.array(depths))
        while True:
            shares, values = np.exp(nodes_of(edges)), []
            for windows, floored in wanted:
                shortfalls = self._shortfalls(
                    windows, np.repeat(floored, len(shares)), np.outer(floored, shares).ravel()
                )
                values.append(shortfalls.reshape(len(floored), -1, ORDER) / floored[:, None, None])
            coefficients = np.concatenate(values) @ TO_COEFFICIENTS.T
            remainders = np.abs(coefficients[:, :, -2:]).sum(axis=2).max(axis=0)
            if not (unresolved := remainders > TABLE_SHARE * self.tolerance * np.exp(edges[:-1])).any():
                return edges, coefficients
            edges = split(edges, unresolved, MAX_TABLE_NODES)


def _hit_weights(kind: SessionKind, variance: float, mesh: Mesh) -> Floats:
    """Gives the weights of a session's windows, as windows x the numbers of all blocks."""

    def build() -> Floats:
        edges, first = mesh.edges_of(mesh.alive), max(mesh.alive.start, 1)
        leg = kind.start, kind.end, variance, mesh.side, mesh.side * nodes_of(edges)
        weights = np.hstack([hit_weights(span, *leg) for span in kind.spans]).T
        powers = np.zeros((len(weights), mesh.blocks, ORDER))
        powers[:, first : first + len(edges) - 1] = weights.reshape(len(weights), -1, ORDER) @ VALUES_TO_POWERS.T
        return powers.reshape(len(weights), -1)

    return _WEIGHTS.get((mesh.side, mesh.edges.tobytes(), variance, kind.cuts), build)


@kernel
def _hit_by(distance: float, side: float, traded: float) -> tuple[float, float, float]:
    return passage_derivatives(distance, side * traded / 2, traded, 0.0) if traded > 0.0 else (0.0, 0.0, 0.0)


@kernel
def add_touch_shortfalls(
    results: Floats, rows: Any, side: float, shortfalls: Floats, first: int, rule: HitRule, spot: float
) -> None:
    """Adds to a tick what the touches in one span lose. The span's windows start at column `first`."""
    nodes, windows = rule.weights.shape
    weights, precisions = rule.weights.T.copy(), 1.0 / rule.traded
    log_spot, reach = math.log(spot), HIT_STDS * math.sqrt(rule.latest) + rule.latest
    nearest = NEAREST_RESOLVED * math.sqrt(rule.latest)
    for index in range(len(rows)):
        row = rows[index]
        distance = max(side * (log_spot - row.origin), 0.0)
        if distance > reach or side * (1.0 - row.strike) <= row.floor:
            continue
        at_first = 0.0
        for window in range(windows):
            at_first += rule.first_shares[window] * shortfalls[index, first + window]
        early, late = _hit_by(distance, side, rule.earliest), _hit_by(distance, side, rule.latest)
        premium, slope, curvature = spread(0.0), spread(0.0), spread(0.0)
        # Nearer than the nodes resolve, the sums are taken further out. Their value is 0 at the barrier, and linear.
        share, distance = min(distance / nearest, 1.0), max(distance, nearest)
        for node in range(nodes - WIDTH, -1, -WIDTH):
            if distance**2 * precisions[node + WIDTH - 1] > HIT_STDS**2 + distance:
                break
            lost, precision = spread(0.0), load(precisions, node)
            for window in range(windows):
                lost = lost + shortfalls[index, first + window] * load(weights, window * nodes + node)
            pull = 0.5 * side - distance * precision
            lost = lost * exponential(pull * pull * load(rule.traded, node) * -0.5)
            premium, slope = premium + lost * distance, slope + lost * (1.0 + distance * pull)
            curvature = curvature + lost * (2.0 * pull + distance * (pull * pull - precision))
        results[row.index, PREMIUM] += row.level * (
            share * total(premium) + at_first * (late[PREMIUM] - early[PREMIUM])
        )
        results[row.index, SLOPE] += row.level * side * (total(slope) + at_first * (late[SLOPE] - early[SLOPE]))
        results[row.index, CURVATURE] += row.level * (
            total(curvature) + at_first * (late[CURVATURE] - early[CURVATURE])
        )
