"""Holds a tick that is too far from the last good one, until the next shows whether it was a bad print."""

from typing import NamedTuple

from app.schemas.stream import StreamOptions
from app.stream.server.errors import SuspectTickError
from app.stream.ticks import Prices

ROUNDING = 1e-12
"""A move of exactly `max_move` is allowed, whatever the last digit of the division."""


class SeenTick(NamedTuple):
    """A tick, with the real time at which its sender had it."""

    prices: Prices
    seen: float
    """On the server's monotonic clock: the tick's arrival, less its `age`."""


def doubt_about(tick: SeenTick, last: SeenTick, options: StreamOptions) -> tuple[str, str] | None:
    """Gives the field in which a tick is too far from an earlier one, and by how much. None if it is near."""
    new, old = tick.prices, last.prices
    if options.max_move is not None:
        for field, price in (("spot", new.spot), ("low", new.low), ("high", new.high)):
            if price and abs(move := price / old.spot - 1) > options.max_move + ROUNDING:
                return field, f"This is {move:+.2%} from the last good spot, {old.spot:.10g}, which is over `max_move`."
    if options.max_time_step is not None and old.time is not None:
        step = new.moment - old.moment - max(tick.seen - last.seen, 0.0)
        if step > options.max_time_step:
            message = f"Since {old.time} this is {step:,.0f} s more than has passed, which is over `max_time_step`."
            return "valuation_time", message
    return None


class TickGuard:
    """Applies one book's `max_move` and `max_time_step`."""

    def __init__(self, first: SeenTick) -> None:
        self.last = first
        """The last good tick."""
        self.suspect: SeenTick | None = None

    def admit(self, tick: SeenTick, options: StreamOptions) -> list[SeenTick]:
        """Gives the ticks to take now, in order. Raises a SuspectTickError if it holds this one instead."""
        if (doubt := doubt_about(tick, self.last, options)) is None:
            return [tick]
        suspect = self.suspect
        if suspect and suspect.prices.moment <= tick.prices.moment and not doubt_about(tick, suspect, options):
            return [suspect, tick]
        self.suspect = tick
        raise SuspectTickError(doubt[0], f"{doubt[1]} The tick is held, and the next one decides whether it counts.")

    def note_taken(self, tick: SeenTick) -> None:
        self.last, self.suspect = tick, None
