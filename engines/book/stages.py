"""A timeline as the steps of a book's induction. Nothing here depends on a Turbo's direction or levels.

A stage is a move followed by a settlement. A gap is taken apart: its random move has no drift, so that
all nights of one variance share a matrix, and its carry, interest and dividend belong to the settlement.

A gap may have a part with no variance: a dividend by day, or a night whose volatility is 0. That part
smooths nothing, so it is not a move of its own. It joins the settlement of the stage before it.
"""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from engines.arrays import Floats, Records
from engines.problem.jumps import Jumps, Normal
from engines.problem.mixtures import leg_mixtures
from engines.problem.models import Model
from engines.problem.returns import day_jump_drifts
from engines.problem.timeline import Timeline

NO_CHECK, AT_BARRIER, AT_STRIKE, AT_EXPIRY = range(4)
"""The last is no knock-out: it pays nothing beyond the strike, where no barrier has seen to that."""
SMALLEST_DEVIATION = 1e-7
"""A narrower move counts as none. It would change a value by less than this, and at a kink alone."""
SHARED_BITS = 36
"""Legs that are alike differ in their last bits; rounding to this many lets them share a matrix."""

STAGE = np.dtype(
    [
        ("move", "i8"),  # its place in `Stages.moves`
        ("node", "i8"),  # whose levels hold at the settlement; after the gap, the next node's do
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
    """Diffusion, with any jumps by day."""

    is_watched: bool
    duration: float
    variance: float
    interest: float
    carry: float
    jump_drift: float
    jumps: Jumps | None

    @property
    def drift(self) -> float:
        return self.carry - self.jump_drift - self.variance / 2

    @property
    def arrivals(self) -> float:
        return self.jumps.intensity * self.duration if self.jumps else 0.0

    def scaled(self, share: float) -> "Session":
        duration, variance, interest, carry, jump_drift = (share * amount for amount in self[1:-1])
        return Session(self.is_watched, duration, variance, interest, carry, jump_drift, self.jumps)


Gap = tuple[Normal, ...]
"""The components that have any variance."""
Move = Session | Gap
STANDSTILL = Session(False, 0.0, 0.0, 0.0, 0.0, 0.0, None)


@dataclass(frozen=True, eq=False)
class Stages:
    table: StageTable
    moves: list[Move]

    @cached_property
    def today(self) -> int:
        """How many stages a tick can start in: the running leg, and the night that follows a session."""
        return 2 if len(self.table) > 1 and self.table["is_gap"][:2].tolist() == [0, 1] else 1

    def digest(self, first: int, *others: NDArray[Any]) -> bytes:
        """Of the stages from `first` on, less how much is left of that one, and of some other arrays."""
        table = self.table[first:].view(np.int64).copy().view(STAGE)
        table["node"] -= first
        table["move"] = np.array([hash(move) for move in self.moves])[table["move"]]
        table["move"][0], table["discount"][0] = 0, 1.0
        if table["is_gap"][0]:
            table["gap_discount"][0] = table["gap_growth"][0] = 1.0
        return hashlib.sha256(b"".join(each.tobytes() for each in (table, *others))).digest()


def rounded(values: Floats) -> Floats:
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.rint(mantissas * 2.0**SHARED_BITS), exponents - SHARED_BITS) + 0.0


def stages_of(timeline: Timeline, model: Model, strike: float) -> Stages:
    """The timeline is that of a long Turbo whose levels stand still, with this strike below its barrier."""
    is_gap, mixtures = timeline["is_gap"] > 0, leg_mixtures(model, timeline)
    levels = np.maximum(timeline["lower_check"], timeline["lower_end"])
    checks = np.where(levels > math.log(strike) + 1e-9, AT_BARRIER, np.where(levels > -math.inf, AT_STRIKE, NO_CHECK))
    checks[-1] = checks[-1] or AT_EXPIRY
    legs = np.arange(len(timeline))
    is_still = is_gap[:, None] & (mixtures.deviations < SMALLEST_DEVIATION) & (mixtures.weights > 0)
    still = is_still.argmax(axis=1)
    still_weights, still_means = (is_still[legs, still] * each[legs, still] for each in mixtures[:2])
    moving_weights = mixtures.weights.copy()
    moving_weights[legs, still] -= still_weights

    # A gap's own settlement comes first, so whatever else follows it needs a stage that moves nothing.
    is_redeemable = (timeline["redeemable"] > 0) & (legs < len(legs) - 1)
    next_still_weights = np.append(still_weights[1:], 0.0)
    owners = np.repeat(legs, 1 + (is_gap & (is_redeemable | (next_still_weights > 0))))
    is_added = np.append(False, np.diff(owners) == 0)
    in_gap = is_gap[owners] & ~is_added
    gaps = np.where(in_gap, owners, np.minimum(owners + 1, len(legs) - 1))

    table = np.zeros(len(owners), STAGE)
    table["is_gap"], table["node"] = in_gap, owners + ~in_gap
    table["check"], table["is_redeemable"] = checks[owners] * ~in_gap, is_redeemable[owners] & ~in_gap
    discounts = rounded(np.exp(-timeline["interest"]) - 1) + 1
    table["discount"] = np.where(is_gap[owners], 1.0, discounts[owners])
    table["gap_weight"] = np.where(in_gap, 1.0, next_still_weights[owners])
    table["gap_check"], table["gap_discount"] = checks[gaps], discounts[gaps]
    growths = np.expm1(timeline["carry"][gaps] + still_means[gaps] * ~in_gap)
    table["gap_growth"] = (rounded(growths) + 1) * timeline["dividend_keep"][gaps]
    table["gap_amount"] = timeline["dividend_amount"][gaps]

    sessions = np.array(
        [
            timeline["lower_start"] > -math.inf,
            timeline["duration"] * bool(model.jumps),
            *(timeline[name] for name in ("variance", "interest", "carry")),
            day_jump_drifts(model, timeline),
        ]
    )
    nights = np.hstack((moving_weights, mixtures.means, mixtures.deviations))
    laws = rounded(np.hstack((is_gap[:, None], sessions.T * ~is_gap[:, None], nights * is_gap[:, None])))
    numbering: dict[bytes, int] = {}
    kinds = [numbering.setdefault(law, len(numbering)) for law in laws.view(f"V{laws.strides[0]}").ravel().tolist()]
    moves = [_move(np.frombuffer(law).tolist(), len(sessions), model.jumps) for law in numbering]
    table["move"] = np.where(is_added, len(moves), np.array(kinds)[owners])
    return Stages(table, [*moves, STANDSTILL])


def _move(law: list[float], session_fields: int, jumps: Jumps | None) -> Move:
    (is_gap, is_watched, *session), night = law[: 1 + session_fields], law[1 + session_fields :]
    if not is_gap:
        duration, variance, interest, carry, jump_drift = session
        return Session(bool(is_watched), duration, variance, interest, carry, jump_drift, jumps)
    count = len(night) // 3
    return tuple(Normal(*night[component::count]) for component in range(count) if night[component])
