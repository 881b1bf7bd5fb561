"""What is left of the running leg, integrated row by row. With g the conditioned function at its end,

    u(x) = D * integral of p(x, z) g(z) dz + terms in closed form

In a session p is the normal density, times `1 - exp(-2 x z / v)` if the barrier is watched, and the closed
form is what a touch pays and what the intrinsic value earns. In a gap p is a mixture of normals. Delta and
gamma differentiate p. The quadrature follows the density's own width, so the last second costs what noon does.

Source: derived in docs/numerics.md, "From legs to integrals". Test: tests/book/test_tick.py.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List
from numpy.polynomial import hermite_e

from engines.analytic.passage import passage_derivatives
from engines.arrays import Floats, Records
from engines.book.kernel.columns import Tolerances
from engines.book.kernel.mesh import BLOCK
from engines.book.kernel.projection import HALF_WEIGHTS, SHARES
from engines.book.kernel.redemption import MAX_BOUNDARIES
from engines.book.kernel.step_conditions import (
    Panels,
    StepCondition,
    Supports,
    carry_gain,
    is_zero,
    piece_from,
    values_on,
)
from engines.book.solve.parts import (
    CURVATURE,
    HIT,
    PREMIUM,
    SLOPE,
    Part,
    RowScratch,
    Series,
    fill_weights,
    levels_of,
    new_row_scratch,
    row_condition,
    sum_series,
    supports_read_by,
)
from engines.book.solve.solution import Solution
from engines.book.terms.stages import AT_BARRIER, MIN_STD, StageTable
from engines.book.tick.rules import (
    FURTHEST,
    MEAN,
    PIECE,
    REACH,
    STD,
    WEIGHT,
    Quadrature,
    fill_rules,
)
from engines.compiled import kernel, uncounted
from engines.numerics.elementary import exp
from engines.numerics.lanes import WIDTH, exponential, load, spread, total

HERMITE_NODES, HERMITE_WEIGHTS = hermite_e.hermegauss(WIDTH)
HERMITE_WEIGHTS /= HERMITE_WEIGHTS.sum()
LAYER_DECAYS = 24.0
"""A strong drift makes the barrier's factor rise in a thin layer. It is a piece of its own, this many e-folds deep."""


class RestOfLeg(NamedTuple):
    """The running leg, from now on."""

    is_watched: bool
    interest: float
    carry: float
    """The growth of the log forward; in a session, less the jumps' compensation."""
    arrivals: float
    """The expected number of jumps. Only the paths with none are integrated here."""
    normals: Floats
    """Components x weight, mean and standard deviation. A session's mean includes its carry."""


class RunningPart(NamedTuple):
    """A solve's `Part`, in the stage that is running."""

    series: Series
    panels: Panels
    rows: Records
    stages: StageTable
    stage: int
    tolerances: Tolerances
    first_row: int
    """Where its cohort's rows start in the results."""
    fades: bool
    """Whether it is a gap that pays no cash and checks no level but the watched one."""
    quiet_beyond: Floats
    """For each row, the value of `side * ln(S)` past which it is alive and g is zero. A tick skips most rows, and this
    spares it from fetching their records."""

    @classmethod
    def of(cls, part: Part, solution: Solution, stage: int, first_row: int) -> "RunningPart":
        """Readies a part for ticks in this stage. Its cohort's rows start at `first_row` of the results."""
        series, rows, now = part.series, part.rows, solution.stages[stage]
        fades = (
            bool(now["is_gap"]) and not now["gap_amount"] and not (solution.is_smart and now["gap_check"] == AT_BARRIER)
        )
        quiet_beyond = series.side * rows["origin"] + np.maximum(rows["zero_beyond"][:, stage], 0.0)
        return cls(
            series, part.panels, rows, solution.stages, stage, solution.tolerances, first_row, fades, quiet_beyond
        )


class _Derivatives(NamedTuple):
    value: float
    slope: float
    curvature: float


class RowView(NamedTuple):
    """One row's view of a series."""

    condition: StepCondition
    supports: Supports
    terms: tuple[int, int]
    """The first Chebyshev term of its box, and how many there are."""


@uncounted
def _integrate(
    scratch: RowScratch,
    series: Series,
    panels: Panels,
    later: Floats,
    row: RowView,
    boundaries: Floats,
    x: float,
    normal: tuple[float, float],
    rule: Quadrature,
    is_watched: bool,
) -> tuple[float, float, float, float]:
    """Gives PREMIUM to HIT, undiscounted, under one normal with this mean and standard deviation."""
    (mean, std), condition, supports = normal, row.condition, row.supports
    # A division in the loop would hold up all that follows it.
    inverse, pieces_a_unit = 1.0 / std, 1.0 / (rule.piece * std)
    centre, precision, height = x + mean, inverse**2, inverse * (1.0 / math.sqrt(2.0 * math.pi))
    low, high = centre - rule.reach * std, centre + (rule.reach + std) * std
    has_image = is_watched and low < 0.0 < high
    if is_watched:
        low, high = (max(low, 0.0), high) if condition.side > 0.0 else (low, min(high, 0.0))
    layer = LAYER_DECAYS / (2.0 * x * precision) if has_image and abs(mean) > std else math.inf
    premium, slope, curvature, hit = spread(0.0), spread(0.0), spread(0.0), spread(0.0)
    start = low
    while start < high:
        piece = piece_from(condition, boundaries, panels, supports, start, min(high, layer) if start < layer else high)
        if is_zero(piece):
            start = piece.end
            continue
        if piece.smooth_block >= 0:
            sum_series(scratch, 0, series.first, piece.smooth_block - supports.smooth_first, row.terms)
        if piece.later_block >= 0:
            sum_series(scratch, BLOCK, later, piece.later_block - supports.later_first, row.terms)
        is_whole = start == low and piece.end == high and not has_image
        count, length = 1, piece.end - start
        if not is_whole and length * pieces_a_unit > 1.0:
            count = math.ceil(length * pieces_a_unit)
            length /= count
        for part in range(count):
            if is_whole:
                moves, weights = std * load(HERMITE_NODES, 0), load(HERMITE_WEIGHTS, 0)
            else:
                moves = (start - centre + part * length) + length * load(SHARES, 0)
                weights = exponential(moves * moves * (-0.5 * precision)) * (length * height * load(HALF_WEIGHTS, 0))
            ends = centre + moves
            premiums, hits = values_on(condition, piece, panels, scratch.numbers, 0, BLOCK, ends)
            slopes = weights * moves
            curvatures = slopes * moves
            if has_image:
                images, mirrored = weights * exponential(ends * (-2.0 * x * precision)), moves - 2.0 * ends
                weights, slopes = weights - images, slopes - images * mirrored
                curvatures = curvatures - images * mirrored * mirrored
            premium, hit = premium + weights * premiums, hit + weights * hits
            slope, curvature = slope + slopes * premiums, curvature + curvatures * premiums
        start = piece.end
    value = total(premium)
    return value, total(slope) * precision, (total(curvature) * precision - value) * precision, total(hit)


@uncounted
def _touch_transform(x: float, side: float, drift: float, variance: float, rate: float) -> _Derivatives:
    """Gives E[exp(-rate * time of the touch)] and its derivatives in x."""
    value, slope, curvature = passage_derivatives(side * x, -side * drift, variance, rate)
    return _Derivatives(value, side * slope, curvature)


@uncounted
def _session_terms(
    row: Any, floor: float, side: float, x: float, leg: RestOfLeg, rule: Quadrature
) -> tuple[float, float, float, float]:
    """Gives what a touch pays and the survivors' intrinsic value, less the intrinsic value now; and a touch's
    chance."""
    drift, std = leg.normals[0, MEAN], max(leg.normals[0, STD], MIN_STD)
    variance, rate = std**2, leg.interest + leg.arrivals
    is_near = leg.is_watched and side * x < abs(drift) + (rule.reach + std) * std
    # The chance of a touch, the same under the share's measure, and the same discounted.
    plain = share = paid = _Derivatives(0.0, 0.0, 0.0)
    if is_near:
        plain = _touch_transform(x, side, drift, variance, 0.0)
    buffer = side * (1.0 - row.strike)
    if not (rate or leg.carry):
        extra = max(floor - buffer, 0.0)
        return extra * plain.value, extra * plain.slope, extra * plain.curvature, plain.value
    hit = plain.value
    if is_near:
        share, paid = (
            _touch_transform(x, side, drift + variance, variance, 0.0),
            _touch_transform(x, side, drift, variance, rate),
        )
        hit = _touch_transform(x, side, drift, variance, leg.arrivals).value if leg.arrivals else hit
    spot, loan, touch = side * exp(x), side * row.strike * exp(-rate), max(floor, buffer)
    held = spot * exp(leg.carry - rate)
    gain = held * (1.0 - share.value) - spot
    return (
        gain + side * row.strike - loan * (1.0 - plain.value) + touch * paid.value,
        gain - held * share.slope + loan * plain.slope + touch * paid.slope,
        gain - held * (2.0 * share.slope + share.curvature) + loan * plain.curvature + touch * paid.curvature,
        hit,
    )


@uncounted
def _tick(
    results: Floats,
    scratch: RowScratch,
    rules: Floats,
    part: RunningPart,
    stages: StageTable,
    leg: RestOfLeg,
    spot: float,
    floor_scale: float,
    margin: float,
) -> None:
    series, panels, rows, _, index, tolerances, _, fades, quiet_beyond = part
    stage, side, supports = stages[index], series.side, supports_read_by(series, stages, index)
    later = series.first if stage.is_gap and not index else series.second
    widest = fill_rules(rules, series, later, supports, leg.normals, tolerances, fades)
    survival, log_spot = exp(-leg.arrivals), math.log(spot)
    discount = 1.0 if stage.is_gap else exp(-leg.interest) * survival
    # With no interest or carry, a row far from all that is not zero keeps the zeros that it starts with.
    is_plain, std = not (stage.is_gap or leg.interest or leg.carry or leg.arrivals), leg.normals[0, STD]
    furthest = abs(leg.normals[0, MEAN]) + (rules[0, REACH] + std) * max(std, MIN_STD)
    nearest = side * log_spot - furthest if is_plain else -math.inf
    for place in range(len(rows)):
        if nearest > quiet_beyond[place]:
            continue
        row: Any = rows[place]
        x, floor = log_spot - row.origin, floor_scale * row.floor
        if leg.is_watched and side * x < 0.0:
            x = 0.0
        premium, slope, curvature, hit = 0.0, 0.0, 0.0, 0.0
        if stage.is_gap:
            before, after = levels_of(row)
            constant, growth = carry_gain(stage, side, before, after, row.unit)
            slope = curvature = growth * spot / row.level if growth else 0.0
            premium = constant + slope
        else:
            premium, slope, curvature, hit = _session_terms(
                row, floor, side, x, leg, Quadrature(rules[0, REACH], rules[0, PIECE])
            )
        distance = side * x - row.zero_beyond[index] - margin
        if distance <= widest:
            view = RowView(row_condition(stage, side, row, floor), supports, fill_weights(scratch, series, row))
            for component in range(len(rules)):
                if distance > rules[component, FURTHEST]:
                    continue
                weight, mean = leg.normals[component, WEIGHT], leg.normals[component, MEAN]
                std = max(leg.normals[component, STD], MIN_STD)
                rule = Quadrature(rules[component, REACH], rules[component, PIECE])
                boundaries = row.boundaries[MAX_BOUNDARIES * index :]
                sums = _integrate(
                    scratch, series, panels, later, view, boundaries, x, (mean, std), rule, leg.is_watched
                )
                premium, slope = premium + weight * discount * sums[PREMIUM], slope + weight * discount * sums[SLOPE]
                curvature, hit = curvature + weight * discount * sums[CURVATURE], hit + weight * survival * sums[HIT]
        results[row.index, PREMIUM], results[row.index, SLOPE] = row.level * premium, row.level * slope
        results[row.index, CURVATURE], results[row.index, HIT] = row.level * curvature, hit


@kernel
def listed(part: RunningPart) -> Any:
    """Starts a list that kernels read as it is. Python's own would be converted on every call."""
    parts = List()
    parts.append(part)
    return parts


@kernel
def add_part(parts: Any, part: RunningPart) -> None:
    """Adds a part to a list that `listed` started."""
    parts.append(part)


@kernel
def tick(results: Floats, parts: Any, leg: RestOfLeg, spot: float, floor_scale: float) -> None:
    """Fills the rows' places in `results`, which are zero. `leg` is what is left of each part's stage."""
    scratch, rules = new_row_scratch(1), np.empty((len(leg.normals), FURTHEST + 1))
    for place in range(len(parts)):
        part = parts[place]
        stages, index, margin = part.stages, part.stage, 0.0
        if stages[index].is_gap:
            # `zero_beyond` was found for the carry of the whole gap.
            stages, growth = stages.copy(), math.exp(leg.carry)
            margin = abs(math.log(growth / stages[index].gap_growth))
            stages[index].gap_growth, stages[index].gap_discount = growth, math.exp(-leg.interest)
        _tick(results[part.first_row :], scratch, rules, part, stages, leg, spot, floor_scale, margin)
