"""A whole timeline of plain Black-Scholes steps in one call.

A plain step is so little work that the driver's calls to its stages, several a leg, are a large share of it. Where
every leg is plain, this kernel calls the same stages in the same order, so the digits are those of the driver's loop.

Source: the stages that it calls. Test: tests/engines/test_fused.py.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats, Integers, Records, Words
from engines.compiled import kernel
from engines.interrupts import checkpoint, giving_way
from engines.simulation.block import (
    LOG_SPOT,
    NORMAL,
    SPARE_NORMAL,
    TINY_WEIGHT,
    WEIGHT,
    Block,
    list_outside,
    retire,
)
from engines.simulation.dynamics.black_scholes import advance_whole_leg
from engines.simulation.hits import Exponential, HitPayouts, Payout, settle_found
from engines.simulation.monitors.base import Monitor, PlainLook, PlainTouch
from engines.simulation.monitors.bridge import weigh_plain_touches
from engines.simulation.scheme import Step
from engines.simulation.streams import draw_normal_pairs

PATH_STEPS_A_CALL = 400_000
"""About a millisecond, after which the walk may give way."""


class _Leg(NamedTuple):
    drift: float
    std_dev: float
    is_watched: float
    lower: float
    upper: float
    """The levels of the check at its end."""


def _records(rows: Iterable[tuple[float, ...]], fields: tuple[str, ...]) -> Records:
    return np.array(list(rows), dtype=[(field, float) for field in fields])


class FusedWalk:
    def __init__(self, steps: list[Step], looks: list[PlainLook], hits: HitPayouts, keeps_dead: bool) -> None:
        self.keeps_dead = keeps_dead
        legs = (
            _Leg(
                step.growth - step.leg.variance / 2,
                math.sqrt(step.leg.variance),
                step.is_watched,
                look.lower,
                look.upper,
            )
            for step, look in giving_way(zip(steps, looks, strict=True))
        )
        payouts, discounts, deflators = zip(*map(hits.check_terms, giving_way(steps)), strict=True)
        no_touch = PlainTouch(*[0.0] * len(PlainTouch._fields))
        self.tables = (
            _records(legs, _Leg._fields),
            _records((look.touch or no_touch for look in looks), PlainTouch._fields),
            _records(payouts, Payout._fields),
            _records(discounts, Exponential._fields),
            _records(deflators, Exponential._fields),
        )

    @classmethod
    def of(cls, steps: list[Step], monitor: Monitor, keeps_dead: bool) -> "FusedWalk | None":
        """Builds the walk, or gives None if any leg is a gap or is more than a `PlainLook` to the monitor."""
        looks = []
        for step in giving_way(steps):
            if step.leg.is_gap or (look := monitor.plain_look(step)) is None:
                return None
            looks.append(look)
        return cls(steps, looks, monitor.hits, keeps_dead)

    def walk(self, block: Block) -> None:
        """Moves a block's paths through every leg."""
        first = 0
        while first < len(self.tables[0]) and block.size:
            checkpoint()
            # An even number of legs, since each draw serves two.
            stop = first + 2 * math.ceil(PATH_STEPS_A_CALL / (2 * block.size))
            paths = block.state, block.streams, block.size, block.carried, block.found, block.results
            block.size, draws = _walk(*paths, self.keeps_dead, *(table[first:stop] for table in self.tables))
            block.active, block.draws, first = block.size, block.draws + draws, stop


@kernel
def _walk(
    state: Floats,
    streams: Words,
    size: int,
    carried: Integers,
    found: Integers,
    results: Floats,
    keeps_dead: bool,
    legs: Records,
    touches: Records,
    payouts: Records,
    discounts: Records,
    deflators: Records,
) -> tuple[int, int]:
    """Gives the number of paths that are left, and that of the draws."""
    # As constants, these would have each stage compiled once more.
    first_row, second_row, spots, weights = np.array([NORMAL, SPARE_NORMAL, LOG_SPOT, WEIGHT])
    draws = 0
    for index in range(len(legs)):
        leg, touch, paid = legs[index], touches[index], payouts[index]
        is_watched, is_bridged, dead = leg.is_watched != 0.0, touch.side != 0.0, 0
        if index % 2 == 0:
            draw_normal_pairs(state, streams, size, first_row, second_row)
        advance_whole_leg(state, size, second_row if index % 2 else first_row, leg.drift, leg.std_dev, is_watched)
        draws += size
        if is_bridged:
            terms = touch.side, touch.start, touch.end, touch.exponent_scale, touch.value, touch.control, touch.deflator
            weigh_plain_touches(state, size, PlainTouch(*terms))
        if math.isfinite(leg.lower) or math.isfinite(leg.upper):
            dead = list_outside(state, size, found, spots, leg.lower, leg.upper, np.bool_(False))
            payout = Payout(paid.slope, paid.strike, paid.lower_rebate, paid.upper_rebate)
            discount = Exponential(discounts[index].start, discounts[index].rate)
            deflator = Exponential(deflators[index].start, deflators[index].rate)
            settle_found(state, found, dead, 1.0, (leg.lower + leg.upper) / 2, payout, discount, deflator, 1.0)
        if not keeps_dead:
            if is_bridged:
                dead = list_outside(state, size, found, weights, -TINY_WEIGHT, TINY_WEIGHT, np.bool_(True))
            retire(state, streams, size, carried, found[:dead], results)
            size -= dead
    return size, draws
