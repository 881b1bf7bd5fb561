"""A timeline as the stages of a book's induction. Nothing here depends on a Turbo's direction or levels.

A stage is a move followed by a step condition. A gap is taken apart: its random move has no drift, so that
all nights of one variance share a matrix, and its carry, interest and dividend belong to the condition.

A gap may have a part with no variance: a dividend by day, or a night whose volatility is 0. That part
smooths nothing, so it is not a move of its own. It joins the condition of the stage before it.

Source: derived in docs/numerics.md, "From terms to legs". Test: tests/book/test_terms.py.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engines.arrays import Floats, Integers, Records
from engines.compiled import inlined, kernel
from engines.numerics.matching import hash_with
from engines.problem.jumps import Jumps, Normal
from engines.problem.levels import Changes
from engines.problem.mixtures import Mixtures, leg_mixtures
from engines.problem.models import Model
from engines.problem.returns import day_jump_drifts
from engines.problem.timeline import Timeline
from engines.spectral.panels import SHARED_BITS

NO_CHECK, AT_BARRIER, AT_STRIKE, AT_EXPIRY = range(4)
"""The level that a check is against. The last is no knock-out: it pays nothing beyond the strike, where no
barrier has seen to that."""
MIN_STD = 1e-7
"""A narrower move counts as none. It would change a value by less than this, and at a kink alone."""
SAME_LEVEL = 1e-9
"""A level this near the strike, in log terms, is the strike but for rounding."""
IS_GAP, IS_WATCHED, DURATION, VARIANCE, INTEREST, CARRY, JUMP_DRIFT, LAW_FIELDS = range(8)
"""The numbers that describe a move: whether it is a gap, and a session's six. Each normal's three follow them."""

STAGE = np.dtype(
    [
        ("move", "i8"),  # its place in `Stages.moves`
        ("levels_leg", "i8"),  # the condition has the levels of this leg's start; after the gap, the next leg's
        ("is_gap", "i8"),
        ("check", "i8"),
        ("is_redeemable", "i8"),
        ("discount", "f8"),  # over a session
        ("gap_weight", "f8"),  # 1 in a gap; after a session, the weight of the next gap's part with no variance
        ("gap_check", "i8"),
        ("gap_discount", "f8"),
        ("gap_growth", "f8"),  # the gap takes S to S * growth - amount
        ("gap_amount", "f8"),
    ],
    align=True,
)
StageTable = Records


class Session(NamedTuple):
    """The move over a spell of trading: a diffusion, with any jumps by day."""

    is_watched: bool
    duration: float
    variance: float
    interest: float
    carry: float
    jump_drift: float
    jumps: Jumps | None

    @property
    def drift(self) -> float:
        """The mean of the diffusion's log move."""
        return self.carry - self.jump_drift - self.variance / 2

    @property
    def arrivals(self) -> float:
        """The expected number of jumps."""
        return self.jumps.intensity * self.duration if self.jumps else 0.0

    @property
    def amounts(self) -> tuple[float, float, float, float, float]:
        """The fields that grow in proportion to its length."""
        return self.duration, self.variance, self.interest, self.carry, self.jump_drift

    def scaled(self, share: float) -> "Session":
        """Gives the move over this share of the session."""
        is_watched, duration, variance, interest, carry, jump_drift, jumps = self
        return Session(
            is_watched, share * duration, share * variance, share * interest, share * carry, share * jump_drift, jumps
        )


Gap = tuple[Normal, ...]
"""The move over a night or a dividend: those normals of its mixture that have any variance."""
Move = Session | Gap
STANDSTILL = Session(False, 0.0, 0.0, 0.0, 0.0, 0.0, None)


@dataclass(frozen=True, eq=False)
class Stages:
    """A cohort's timeline as the induction reads it: a record for each stage, and the distinct moves that they make."""

    table: StageTable
    moves: list[Move]

    @cached_property
    def today(self) -> int:
        """How many stages a tick can start in: the running leg, and the night that follows a session."""
        return 2 if len(self.table) > 1 and self.table["is_gap"][:2].tolist() == [0, 1] else 1

    def digest(self, first: int, changes: Changes, changes_by_leg: Integers) -> int:
        """Gives a hash of the stages from `first` on and their changes of levels, apart from how much is left of
        `first`."""
        moves = np.array([hash(move) for move in self.moves])
        return int(_digest(self.table, first, moves, changes, changes_by_leg))


@kernel
def _digest(stages: StageTable, first: int, moves: Integers, changes: Changes, changes_by_leg: Integers) -> np.uint64:
    table, by_stage = stages[first:].copy(), np.empty(len(stages) - first, np.uint64)
    for index in range(len(table)):
        stage = table[index]
        by_stage[index] = changes_by_leg[stage.levels_leg]
        stage.levels_leg, stage.move = stage.levels_leg - first, moves[stage.move]
    running = table[0]
    running.move, running.discount = 0, 1.0
    if running.is_gap or not running.gap_weight:
        running.gap_discount = running.gap_growth = 1.0
    digest = hash_with(hash_with(np.uint64(0), table.view(np.uint64)), by_stage)
    for field in (changes.days, changes.month_days, changes.fractions, changes.amounts):
        digest = hash_with(digest, field.view(np.uint64))
    return digest


class _Legs(NamedTuple):
    """The fields of the timeline that the stages are made from."""

    is_gap: Floats
    duration: Floats
    variance: Floats
    interest: Floats
    carry: Floats
    dividend_keep: Floats
    dividend_amount: Floats
    lower_start: Floats
    lower_end: Floats
    lower_check: Floats
    redeemable: Floats


def stages_of(timeline: Timeline, model: Model, strike: float) -> Stages:
    """Makes the stages from the timeline of a long Turbo whose levels stand still, with this strike below its
    barrier."""
    legs, mixtures = _Legs(*(timeline[name] for name in _Legs._fields)), leg_mixtures(model, timeline)
    still_weights, still_means = np.zeros(len(timeline)), np.zeros(len(timeline))
    laws, kinds = _laws(legs, mixtures, day_jump_drifts(model, timeline), bool(model.jumps), still_weights, still_means)
    table = np.zeros(2 * len(timeline), STAGE)
    count = _fill(table, legs, kinds, len(laws), still_weights, still_means, math.log(strike) + SAME_LEVEL)
    return Stages(table[:count], [*(_move(law, model.jumps) for law in laws.tolist()), STANDSTILL])


def _move(law: list[float], jumps: Jumps | None) -> Move:
    (is_gap, is_watched, duration, variance, interest, carry, jump_drift), night = law[:LAW_FIELDS], law[LAW_FIELDS:]
    if not is_gap:
        return Session(bool(is_watched), duration, variance, interest, carry, jump_drift, jumps)
    return tuple(Normal(*night[first : first + 3]) for first in range(0, len(night), 3) if night[first])


@inlined
def _rounded(value: float) -> float:
    dropped = 53 - SHARED_BITS
    bits = (np.float64(value).view(np.int64) + (1 << (dropped - 1))) >> dropped << dropped
    return np.int64(bits).view(np.float64) + 0.0


@kernel
def _laws(
    legs: _Legs, mixtures: Mixtures, jump_drifts: Floats, has_jumps: bool, still_weights: Floats, still_means: Floats
) -> tuple[Floats, Integers]:
    """Gives the distinct moves, as `_move` reads them, and which one each leg makes. It fills in the still parts."""
    count, components = mixtures.weights.shape
    laws, kinds, known = np.empty((count, LAW_FIELDS + 3 * components)), np.empty(count, np.int64), 0
    for leg in range(count):
        law = laws[known]
        law[:] = 0.0
        if legs.is_gap[leg]:
            law[IS_GAP] = 1.0
            for component in range(components):
                weight, mean = mixtures.weights[leg, component], mixtures.means[leg, component]
                std, first = mixtures.stds[leg, component], LAW_FIELDS + 3 * component
                if std < MIN_STD and weight and not still_weights[leg]:
                    still_weights[leg], still_means[leg] = weight, mean
                else:
                    law[first], law[first + 1], law[first + 2] = weight, mean, std
        else:
            law[IS_WATCHED], law[DURATION] = legs.lower_start[leg] > -math.inf, legs.duration[leg] * has_jumps
            law[VARIANCE], law[INTEREST] = legs.variance[leg], legs.interest[leg]
            law[CARRY], law[JUMP_DRIFT] = legs.carry[leg], jump_drifts[leg]
        for field in range(len(law)):
            law[field] = _rounded(law[field])
        # Looks for the same law among those known, latest first.
        kind, field = known - 1, 0
        while kind >= 0 and field < len(law):
            kind, field = (kind, field + 1) if laws[kind, field] == law[field] else (kind - 1, 0)
        kinds[leg], known = (kind, known) if kind >= 0 else (known, known + 1)
    return laws[:known], kinds


@inlined
def _check_after(legs: _Legs, leg: int, log_strike: float) -> int:
    level = max(legs.lower_check[leg], legs.lower_end[leg])
    if level > -math.inf:
        return AT_BARRIER if level > log_strike else AT_STRIKE
    return AT_EXPIRY if leg == len(legs.is_gap) - 1 else NO_CHECK


@kernel
def _fill(
    table: StageTable,
    legs: _Legs,
    kinds: Integers,
    standstill: int,
    still_weights: Floats,
    still_means: Floats,
    log_strike: float,
) -> int:
    """Fills the table, and gives the number of stages."""
    count, last = 0, len(kinds) - 1
    for leg in range(last + 1):
        is_gap, is_redeemable = legs.is_gap[leg] > 0, legs.redeemable[leg] > 0 and leg < last
        next_still_weight = still_weights[leg + 1] if leg < last else 0.0
        # A gap's own condition comes first, so whatever else follows it needs a stage that moves nothing.
        for added in range(2 if is_gap and (is_redeemable or next_still_weight) else 1):
            stage, in_gap = table[count], is_gap and not added
            count += 1
            stage.move, stage.is_gap, stage.levels_leg = standstill if added else kinds[leg], in_gap, leg + (not in_gap)
            stage.discount = 1.0 if is_gap else 1.0 + _rounded(math.expm1(-legs.interest[leg]))
            gap, mean = leg, 0.0
            if in_gap:
                stage.gap_weight = 1.0
            else:
                gap = min(leg + 1, last)
                stage.check, stage.is_redeemable = _check_after(legs, leg, log_strike), is_redeemable
                stage.gap_weight, mean = next_still_weight, still_means[gap]
            stage.gap_check, stage.gap_amount = _check_after(legs, gap, log_strike), legs.dividend_amount[gap]
            stage.gap_discount = 1.0 + _rounded(math.expm1(-legs.interest[gap]))
            stage.gap_growth = (1.0 + _rounded(math.expm1(legs.carry[gap] + mean))) * legs.dividend_keep[gap]
    return count
