"""What a book's fit may move, and the request that a set of values stands for."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from app.schemas.base import HIGHEST_VOLATILITY
from app.schemas.book_fit import BookFitRequest, FitTarget
from app.schemas.whens import RateKnot, VolatilityKnot
from engines.arrays import Flags, Floats
from engines.calibration.quotes.parameters import SPOT, Parameter
from engines.errors import InputError

MARKUP, FUNDING_LONG, FUNDING_SHORT, NIGHT, FIRST_YIELD = range(SPOT + 1, SPOT + 6)
"""Where each parameter stands among the values. The steps of the yield come last."""
# How far each parameter plausibly lies from where it starts: a day's move and a wide margin, as shares of the spot; a
# rate that no issuer would charge; and as much as a dividend season adds to a yield.
SPOT_WIDTH, MARKUP_WIDTH, FUNDING_WIDTH, YIELD_WIDTH, NIGHT_WIDTH = 0.02, 0.005, 0.05, 0.03, 1.0
# One solve serves spots in this range of the given one. The other bounds only keep a bad fit from a costly solve.
SPOT_RANGE, MAX_RATE_CHANGE, NIGHT_RANGE = (0.75, 1.25), 0.4, (0.05, 10.0)
# Each step costs a solve.
MAX_YIELD_STEPS = 24

CurveKnot = TypeVar("CurveKnot", RateKnot, VolatilityKnot)


class BookParameters:
    """The parameters of one request, whether or not they are to move."""

    def __init__(self, request: BookFitRequest, given_markup: float) -> None:
        """`given_markup` is where the markup starts, for each unit of the underlying."""
        self.request, market = request, request.market
        spot = market.spot[0] if isinstance(market.spot, list) else market.spot
        min_spot, max_spot = (share * spot for share in SPOT_RANGE)
        entries: list[tuple[FitTarget, Parameter]] = [
            ("spot", Parameter("spot", spot, SPOT_WIDTH * spot, min_spot, max_spot, is_exact=True)),
            ("markup", Parameter("markup", given_markup, MARKUP_WIDTH * spot, is_exact=True)),
            ("funding", Parameter("funding_long", 0.0, FUNDING_WIDTH, -MAX_RATE_CHANGE, MAX_RATE_CHANGE)),
            ("funding", Parameter("funding_short", 0.0, FUNDING_WIDTH, -MAX_RATE_CHANGE, MAX_RATE_CHANGE)),
            ("night", _night(request)),
            *(("dividend_yield", step) for step in _yield_steps(request)),
        ]
        self.all = [parameter for _, parameter in entries]
        self.is_wanted: Flags = np.array([target in request.targets for target, _ in entries])

    def request_at(self, values: Floats, funding: float = 0.0) -> BookFitRequest:
        """Give the request with these values in its market and model, and `funding` added to the carry."""
        market, model = self.request.market, self.request.model
        changes: dict[str, object] = {}
        if isinstance(market.spot, float) or len(market.spot) == 1:
            changes["spot"] = float(values[SPOT])
        yields = (values[FIRST_YIELD:] - funding).tolist()
        if yields != _values_of(market.dividend_yield):
            changes["dividend_yield"] = _mapped(market.dividend_yield, lambda step, _: yields[step])
        if (factor := float(values[NIGHT])) != 1 and model.type == "black_scholes" and model.overnight:
            curves = {name: getattr(model.overnight, name) for name in ("volatility", "weekend_volatility")}
            scaled = {name: _mapped(curve, lambda _, value: factor * value) for name, curve in curves.items() if curve}
            model = model.model_copy(update={"overnight": model.overnight.model_copy(update=scaled)})
        return self.request.model_copy(update={"market": market.model_copy(update=changes), "model": model})


def _values_of(curve: float | Sequence[CurveKnot]) -> list[float]:
    return [knot.value for knot in curve] if isinstance(curve, Sequence) else [curve]


def _mapped(curve: float | Sequence[CurveKnot], change: Callable[[int, float], float]) -> float | list[CurveKnot]:
    """The curve with each value changed by a function of its step and itself."""
    if not isinstance(curve, Sequence):
        return change(0, curve)
    return [knot.model_copy(update={"value": change(step, knot.value)}) for step, knot in enumerate(curve)]


def _yield_steps(request: BookFitRequest) -> list[Parameter]:
    curve = request.market.dividend_yield
    values = _values_of(curve)
    if "dividend_yield" in request.targets and len(values) > MAX_YIELD_STEPS:
        message = f"Each step costs a solve: give at most {MAX_YIELD_STEPS}, or leave `dividend_yield` out of `fit`."
        raise InputError("market.dividend_yield", message)
    names = [f"dividend_yield.{step}" for step in range(len(values))] if isinstance(curve, list) else ["dividend_yield"]
    return [
        Parameter(name, value, YIELD_WIDTH, max(value - MAX_RATE_CHANGE, -1), min(value + MAX_RATE_CHANGE, 1), True)
        for name, value in zip(names, values, strict=True)
    ]


def _night(request: BookFitRequest) -> Parameter:
    night = request.model.overnight if request.model.type == "black_scholes" else None
    if night is None:
        if "night" in request.targets:
            raise InputError("fit", "`night` scales `model.overnight`: add one, or leave `night` out.")
        return Parameter("night", 1.0, NIGHT_WIDTH)
    highest = max(*_values_of(night.volatility), *_values_of(night.weekend_volatility or 0.0))
    upper = NIGHT_RANGE[1] if highest * NIGHT_RANGE[1] <= HIGHEST_VOLATILITY else HIGHEST_VOLATILITY / highest
    return Parameter("night", 1.0, NIGHT_WIDTH, NIGHT_RANGE[0], upper)
