"""The table of a book's output fields. The schema, the writers, the limits and the totals all read it.

To add a field, give it an entry here and a calculation of the same name: a method of `engines.book.valuation.Valuation`
or, for `Source.PRICE`, of `app.books.write.columns.DerivedColumns`. Either module fails at import while one is missing.
"""

from enum import Enum, auto
from functools import lru_cache
from typing import NamedTuple


class Unit(Enum):
    """How a number that the engine gives becomes the one in the answer."""

    MONEY = auto()
    """The engine gives it per unit of the underlying, and the answer per certificate."""
    PLAIN = auto()
    """It goes into the answer as it is."""


class Source(Enum):
    """What a measure is worked out from."""

    SOLVES = auto()
    """It is the price, or a sensitivity or detail that is read from the book's solves. Three kinds of row need more:

    - One that no mesh can hold takes it from a single quote, by the same name, or else fails.
    - One whose unwind window is open takes it from `hits.fill_knocked` if it `runs_in_a_window`, or else fails.
    - One that is sold back has 0, as its intrinsic value depends on the spot alone. `sell_back` has the exceptions.
    """
    TERMS = auto()
    """It follows from the rows' terms and the model, with no solve."""
    PRICE = auto()
    """It follows from finished measures as the answer is written, and so is right for every kind of row."""


class Measure(NamedTuple):
    """One output field of a book."""

    description: str
    """The field's description in the OpenAPI document."""
    unit: Unit
    source: Source = Source.SOLVES
    solves: int = 0
    """How many solves it takes beyond the price's. They count against the limit on a book's size."""
    settled: float = 0.0
    """Its value for a row that is knocked out. The price alone is the payout instead, and NaN stands for null."""
    runs_in_a_window: bool = True
    """For `Source.SOLVES`, whether it goes on moving while a hit's unwind window is open. If not, it is `settled`."""
    reads: tuple[str, ...] = ()
    """For `Source.PRICE`, the engine's measures beside the price that its calculation needs."""
    total: str | None = None
    """The name of its sum over the positions, in risk reports and on the stream, if that sum has a meaning."""
    is_default: bool = False
    """Whether a request with no `fields` gets it."""
    needs_quoting: bool = False
    """Whether it exists only for a request with `quoting`."""
    needs_nights: bool = False
    """Whether it exists only under a model with `overnight`."""
    may_be_null: bool = False
    """Whether NaN is an answer. In any other measure it is a failure of its row."""


MEASURES = {
    "price": Measure("In currency, per certificate.", Unit.MONEY, total="value", is_default=True),
    "delta": Measure("Change in the price per 1.00 of the spot.", Unit.MONEY, total="delta", is_default=True),
    "gamma": Measure("Change in delta per 1.00 of the spot.", Unit.MONEY, total="gamma", is_default=True),
    "gap_premium": Measure(
        "The price less its value with no nights or jumps, in currency per certificate.",
        Unit.MONEY,
        runs_in_a_window=False,
        is_default=True,
    ),
    "knock_probability": Measure(
        "Risk-neutral probability of a knock-out before expiry or redemption, from 0 to 1.",
        Unit.PLAIN,
        settled=1.0,
        runs_in_a_window=False,
        is_default=True,
    ),
    "vega": Measure("Change in the price per 1.00 of the volatility.", Unit.MONEY, solves=2, total="vega"),
    "overnight_vega": Measure(
        "Change in the price per 1.00 of the night's and the weekend's volatility.",
        Unit.MONEY,
        solves=2,
        total="overnight_vega",
    ),
    "theta": Measure(
        "Change in the price one day on, or one night on under the trading clock.", Unit.MONEY, solves=1, total="theta"
    ),
    "intrinsic_value": Measure(
        "The payoff at the spot and the strike in force, in currency per certificate.", Unit.MONEY, Source.PRICE
    ),
    "leverage": Measure(
        "`spot * ratio * fx_rate / price`; null unless the row is alive and worth something.",
        Unit.PLAIN,
        Source.PRICE,
        may_be_null=True,
    ),
    "knock_probability_held": Measure(
        "The knock probability if an open-end row is not redeemed before its horizon; for a dated row, the same.",
        Unit.PLAIN,
        solves=1,
        settled=1.0,
        runs_in_a_window=False,
    ),
    "night_gap_loss": Measure(
        "What a certificate pays beyond its signed intrinsic value at the next open, on average, from today's spot.",
        Unit.MONEY,
        Source.TERMS,
        needs_nights=True,
    ),
    "night_knock_probability": Measure(
        "Risk-neutral probability that the next open knocks the row out, from today's spot; 0 if it is not alive.",
        Unit.PLAIN,
        Source.TERMS,
        needs_nights=True,
    ),
    "break_even_spread": Measure(
        "The financing spread, as an annual decimal, at which the coming night's income equals `night_gap_loss`.",
        Unit.PLAIN,
        Source.TERMS,
        needs_nights=True,
    ),
    "bid": Measure(
        "On a tick, in currency per certificate.",
        Unit.PLAIN,
        Source.PRICE,
        is_default=True,
        needs_quoting=True,
        may_be_null=True,
    ),
    "ask": Measure(
        "On a tick, above the bid; null unless the row is alive, not `bid_only`, and within `quoting.max_leverage`.",
        Unit.PLAIN,
        Source.PRICE,
        is_default=True,
        needs_quoting=True,
        may_be_null=True,
    ),
}
DEFAULT_FIELDS = tuple(name for name, measure in MEASURES.items() if measure.is_default)
QUOTE_FIELDS = tuple(name for name, measure in MEASURES.items() if measure.needs_quoting)
TOTALS = {name: measure.total for name, measure in MEASURES.items() if measure.total}
"""For each measure that can be summed over the positions, the name of the sum."""


@lru_cache(maxsize=256)
def from_engine(names: tuple[str, ...]) -> list[str]:
    """Lists the measures that the engine must work out for a request with these fields."""
    needed = (each for name in names for each in (name, *MEASURES[name].reads))
    return [name for name in dict.fromkeys(needed) if MEASURES[name].source is not Source.PRICE]


def check_calculations(calculator: type, *sources: Source) -> None:
    """Raises a TypeError unless the class has a method for each measure from these sources."""
    for name, measure in MEASURES.items():
        if measure.source in sources and not hasattr(calculator, name):
            raise TypeError(f"The measure `{name}` has no calculation: add a method `{calculator.__name__}.{name}`.")
