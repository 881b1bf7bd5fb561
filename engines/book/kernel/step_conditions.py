"""What one Turbo's terms do at the end of a leg. With f the floor and I the intrinsic value, the conditioned premium is

    g(x) = max(f - I, 0)                       beyond the level that is checked
    g(x) = max(c(x), 0), or c(x)               inside it, if the holder may redeem or not
    c(x) = r(x) + w h(ln(exp(x + shift) - cash))

r is the result of the next stage's move. The second term is a gap's carry, dividend and change of levels,
and h is what follows the gap: its own check, and inside that the function of the stage after it.
In the code r is `smooth`, since a move has just smoothed it, and that function is `later`.
With `unwind`, a gap's knock-out pays less by a function of ln(S / (K + side f)), which comes as a table.

g is smooth between a few points, and those differ from Turbo to Turbo. So it is never put on the mesh as it
stands: it is cut into pieces at those points, and each piece is integrated on its own.

Source: derived in docs/numerics.md, "From legs to integrals". Test: tests/book/test_kernel.py.
"""

import math
from typing import Any, NamedTuple

from engines.arrays import Floats
from engines.book.kernel.mesh import BLOCK
from engines.book.terms.stages import AT_BARRIER, AT_EXPIRY, NO_CHECK
from engines.compiled import uncounted
from engines.numerics.elementary import exp, log
from engines.numerics.lanes import (
    Lanes,
    entry,
    exponential,
    larger,
    logarithm,
    spread,
)
from engines.spectral.panels import ORDER, Linear

OVERHANG = 0.03
"""A panel's polynomial may be read this share of its width past its edge, which saves cutting off slivers."""
ABSENT = -1
"""This stands in place of a block or a table."""
SHORTEST_PIECE = 1e-13
"""No piece is shorter, so that rounding cannot hold a walk over the pieces in one place."""


class RowLevels(NamedTuple):
    """One Turbo's levels on one side of a gap."""

    strike: float
    barrier: float
    watched: float
    """The level from which x is measured."""


class Panels(NamedTuple):
    """The mesh and the unwind tables, as a kernel takes them."""

    edges: Floats
    """The edges of the mesh's blocks, from minus to plus infinity."""
    rarities: Floats
    """For each block, one over the chance that a path gets there from any spot that matters."""
    window_edges: Floats
    window_tables: Floats
    """What unwind windows take off a payout, as tables x blocks x ORDER, on `window_edges`."""


class WindowTable(NamedTuple):
    """Where a condition reads what an unwind window takes off."""

    table: int
    """It is ABSENT if the payout is not unwound."""
    origin: float
    """Where the table's zero lies, after the gap."""
    scale: float


class LevelCheck(NamedTuple):
    """Beyond `level` the Turbo ends. Beyond `kink` too, it pays `constant + slope exp(x)` over intrinsic value."""

    level: float
    kink: float
    constant: float
    slope: float
    hit: float
    """The knock probability beyond the level: 1, but 0 at expiry."""


class StepCondition(NamedTuple):
    """The numbers of the equations above, for one Turbo at the end of one leg."""

    side: float
    check: LevelCheck
    has_smooth: bool
    """Whether c has the term r."""
    gap_weight: float
    """This is w for the knock probability, or 0 if no gap belongs to this condition."""
    gap_discount: float
    """This is w for the premium."""
    gap_check: LevelCheck
    shift: float
    cash: float
    wiped_out: float
    """Below this the dividend takes the whole spot."""
    window: WindowTable


class Supports(NamedTuple):
    """The blocks outside which r, and the function after the gap, are zero."""

    smooth_first: int
    smooth_end: int
    later_first: int
    later_end: int


class Piece(NamedTuple):
    """Up to `end`, g is `constant + slope exp(x)` and the terms of up to two blocks."""

    end: float
    constant: float
    slope: float
    hit: float
    smooth_block: int
    later_block: int
    is_wiped_out: bool
    window_block: int


@uncounted
def _log_distance(level: float, spot_at_origin: float) -> float:
    return 0.0 if level == spot_at_origin else log(level / spot_at_origin) if level > 0.0 else -math.inf


@uncounted
def _check(kind: int, side: float, levels: RowLevels, floor: float, spot_at_origin: float, amount: float) -> LevelCheck:
    """Makes the check against a level, for a spot of `spot_at_origin exp(x) - amount`."""
    if kind == NO_CHECK:
        return LevelCheck(-side * math.inf, -side * math.inf, 0.0, -side * spot_at_origin, 0.0)
    floor = 0.0 if kind == AT_EXPIRY else floor
    level = (levels.barrier if kind == AT_BARRIER else levels.strike) + amount
    kink = levels.strike + amount + side * floor
    at_level, at_kink = _log_distance(level, spot_at_origin), _log_distance(kink, spot_at_origin)
    return LevelCheck(at_level, at_kink, side * kink, -side * spot_at_origin, 0.0 if kind == AT_EXPIRY else 1.0)


@uncounted
def condition_of(
    stage: Any, side: float, before: RowLevels, after: RowLevels, floor: float, unit: float, table: int
) -> StepCondition:
    """Makes one Turbo's condition at the end of a stage.

    `before` and `after` are its levels on each side of the gap, and `unit` is what 1 of cash is worth in them.
    """
    check = _check(stage.check, side, before, floor, before.watched, 0.0)
    if not stage.gap_weight:
        return StepCondition(side, check, True, 0.0, 0.0, check, 0.0, 0.0, -math.inf, WindowTable(ABSENT, 0.0, 0.0))
    grown, amount = before.watched * stage.gap_growth, stage.gap_amount * unit
    window, floored = WindowTable(ABSENT, 0.0, 0.0), after.strike + side * floor
    if table != ABSENT and floored > 0.0:
        window = WindowTable(
            table, _log_distance(floored, after.watched), stage.gap_weight * stage.gap_discount * floored
        )
    return StepCondition(
        side,
        check,
        stage.is_gap == 0,
        stage.gap_weight,
        stage.gap_weight * stage.gap_discount,
        _check(stage.gap_check, side, after, floor, grown, amount),
        _log_distance(grown, after.watched),
        amount / after.watched,
        _log_distance(amount, grown),
        window,
    )


@uncounted
def carry_gain(stage: Any, side: float, before: RowLevels, after: RowLevels, unit: float) -> Linear:
    """Gives what holding the intrinsic value over a gap gains."""
    constant = before.strike - stage.gap_discount * (after.strike + stage.gap_amount * unit)
    return Linear(side * constant, side * before.watched * (stage.gap_discount * stage.gap_growth - 1.0))


@uncounted
def _is_beyond(level: float, side: float, start: float, end: float) -> tuple[bool, float]:
    """Says whether `start` is beyond the level, and how far toward `end` that answer holds."""
    return (start >= level) != (side > 0.0), min(end, level) if level > start else end


@uncounted
def block_from(edges: Floats, start: float, end: float) -> tuple[int, bool]:
    """Gives the block that serves from `start`, and whether it gives out before `end`."""
    block = 0
    while edges[block + 1] <= start:
        block += 1
    edge = edges[block + 1]
    if edge < end and edge - start < min(OVERHANG * min(edges[block + 2] - edge, 1.0), end - edge):
        block, edge = block + 1, edges[block + 2]
    return block, edge < end and end - edge > OVERHANG * min(edge - edges[block], 1.0)


@uncounted
def _after_gap(condition: StepCondition, x: float) -> float:
    if not condition.cash or x == math.inf:
        return x + condition.shift
    return log(max(exp(x + condition.shift) - condition.cash, 1e-300))


@uncounted
def _block_after_gap(
    condition: StepCondition, edges: Floats, origin: float, start: float, end: float
) -> tuple[int, float]:
    """Gives the block of a function that is read after the gap, and how far that block serves."""
    block, gives_out = block_from(edges, _after_gap(condition, start) - origin, _after_gap(condition, end) - origin)
    if not gives_out:
        return block, end
    edge = edges[block + 1] + origin
    edge = log(exp(edge) + condition.cash) if condition.cash else edge
    return block, min(end, max(edge - condition.shift, start + SHORTEST_PIECE))


@uncounted
def piece_from(
    condition: StepCondition, boundaries: Floats, panels: Panels, supports: Supports, start: float, end: float
) -> Piece:
    """Gives the longest piece from `start` on which g is smooth.

    `boundaries` rise, and end with infinity. The holder redeems above an odd number of them.
    """
    side, check, edges = condition.side, condition.check, panels.edges
    is_dead, end = _is_beyond(check.level, side, start, end)
    if is_dead:
        pays, end = _is_beyond(check.kink, side, start, end)
        return Piece(end, pays * check.constant, pays * check.slope, check.hit, ABSENT, ABSENT, False, ABSENT)
    passed = 0
    while boundaries[passed] <= start:
        passed += 1
    end = min(end, boundaries[passed])
    constant, slope, hit, smooth, later, is_wiped_out = 0.0, 0.0, 0.0, ABSENT, ABSENT, False
    window = ABSENT
    if passed % 2:
        return Piece(end, constant, slope, hit, smooth, later, is_wiped_out, window)
    if condition.gap_weight:
        check = condition.gap_check
        is_dead, end = _is_beyond(check.level, side, start, end)
        if is_dead:
            pays, end = _is_beyond(check.kink, side, start, end)
            weight = pays * condition.gap_discount
            constant, slope, hit = weight * check.constant, weight * check.slope, condition.gap_weight * check.hit
            if condition.window.table != ABSENT and not pays:
                window, end = _block_after_gap(condition, panels.window_edges, condition.window.origin, start, end)
        elif start < condition.wiped_out:
            # The intrinsic value is carried as if the spot could go below zero, so the premium makes that good.
            end, is_wiped_out = min(end, condition.wiped_out), True
            slope = condition.gap_discount * check.slope
            constant, later = -slope * exp(condition.wiped_out), 0
        else:
            later, end = _block_after_gap(condition, edges, 0.0, start, end)
        later = later if supports.later_first <= later < supports.later_end else ABSENT
    if condition.has_smooth:
        smooth, gives_out = block_from(edges, start, end)
        end = edges[smooth + 1] if gives_out else end
        smooth = smooth if supports.smooth_first <= smooth < supports.smooth_end else ABSENT
    return Piece(end, constant, slope, hit, smooth, later, is_wiped_out, window)


@uncounted
def is_zero(piece: Piece) -> bool:
    """Says whether g and the knock probability vanish on the piece."""
    return piece.smooth_block == piece.later_block == ABSENT and piece.slope == piece.hit == piece.constant == 0.0


@uncounted
def line_of(
    condition: StepCondition, piece: Piece, last_block: int, numbers: Floats, smooth: int, later: int
) -> tuple[float, float, float]:
    """Gives the piece's constant, slope and knock probability, with those of its blocks that are asymptotes.

    `smooth` and `later` say where in `numbers` the piece's two blocks begin.
    """
    constant, slope, hit = piece.constant, piece.slope, piece.hit
    if piece.smooth_block == 0 or piece.smooth_block == last_block:
        constant, slope = constant + entry(numbers, smooth), slope + entry(numbers, smooth + 1)
        hit += entry(numbers, smooth + ORDER)
    if piece.later_block == 0 or piece.later_block == last_block:
        later_slope = 0.0 if piece.is_wiped_out else condition.gap_discount * entry(numbers, later + 1)
        constant += condition.gap_discount * entry(numbers, later) - later_slope * condition.cash
        slope += later_slope * exp(condition.shift)
        hit += condition.gap_weight * entry(numbers, later + ORDER)
    return constant, slope, hit


@uncounted
def powers_at(numbers: Floats, first: int, low: float, high: float, xs: Lanes) -> tuple[Lanes, Lanes]:
    """Evaluates the premium and knock probability of the block at `first`, which spans from `low` to `high`."""
    places = (xs - 0.5 * (low + high)) * (2.0 / (high - low))
    premiums, hits = spread(entry(numbers, first + ORDER - 1)), spread(entry(numbers, first + BLOCK - 1))
    for power in range(ORDER - 2, -1, -1):
        premiums = premiums * places + entry(numbers, first + power)
        hits = hits * places + entry(numbers, first + ORDER + power)
    return premiums, hits


@uncounted
def values_on(
    condition: StepCondition, piece: Piece, panels: Panels, numbers: Floats, smooth: int, later: int, xs: Lanes
) -> tuple[Lanes, Lanes]:
    """Gives the conditioned premium and knock probability at sixteen points of one piece."""
    edges = panels.edges
    last_block = len(edges) - 2
    constant, slope, hit = line_of(condition, piece, last_block, numbers, smooth, later)
    premiums, hits = spread(constant), spread(hit)
    if slope:
        premiums = premiums + slope * exponential(xs)
    if 0 < piece.smooth_block < last_block:
        low, high = edges[piece.smooth_block], edges[piece.smooth_block + 1]
        block_premiums, block_hits = powers_at(numbers, smooth, low, high, xs)
        premiums, hits = premiums + block_premiums, hits + block_hits
    has_later, has_window = 0 < piece.later_block < last_block, 0 < piece.window_block < len(panels.window_edges) - 2
    if not (has_later or has_window):
        return premiums, hits
    moved = xs + condition.shift
    if condition.cash:
        moved = logarithm(larger(exponential(moved) - condition.cash, 1e-300))
    if has_later:
        block_premiums, block_hits = powers_at(
            numbers, later, edges[piece.later_block], edges[piece.later_block + 1], moved
        )
        return premiums + condition.gap_discount * block_premiums, hits + condition.gap_weight * block_hits
    window, block, edges = condition.window, piece.window_block, panels.window_edges
    first = ORDER * (window.table * (len(edges) - 1) + block)
    places = (moved - (window.origin + 0.5 * (edges[block] + edges[block + 1]))) * (
        2.0 / (edges[block + 1] - edges[block])
    )
    shortfalls = spread(0.0)
    for power in range(ORDER - 1, -1, -1):
        shortfalls = shortfalls * places + entry(panels.window_tables, first + power)
    premiums = premiums + window.scale * shortfalls
    return premiums, hits
