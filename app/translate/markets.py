"""Markets and models."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from app.dates.schedules import Schedule, TradingSchedule
from app.schemas import models as wire
from app.schemas.base import Schema
from app.schemas.market import DiscreteDividend, MarketInputs, QuantoTerms
from app.schemas.whens import Knot
from app.settings import limits
from engines.errors import InputError, Notice
from engines.problem.curve import Curve
from engines.problem.hours import TradingHours
from engines.problem.jumps import Event, Jumps, KouJumps, MertonJumps, Normal, Overnight, standardised
from engines.problem.models import BlackScholes, CorrelatedBlackScholes, Diffusion, Model
from engines.problem.problem import Dividend, Market, Quanto
from engines.simulation.dynamics import DYNAMICS

WIDEST_NIGHT_COMPONENT = 5.0
"""In log terms; a night's `jump` has about the same bound."""
SHARES_SLACK = 1e-12
"""Two shares that sum to 1 in decimals may sum to this much more in doubles."""


def curve_of(curve: float | Sequence[Knot[float]], schedule: Schedule, field: str, since: float = math.inf) -> Curve:
    """Places a curve's points on the clock. It drops those that were over by now, and by an earlier `since`."""
    if isinstance(curve, float | int):
        return Curve.flat(curve)
    ends = [schedule.position(knot.until, f"{field}.{index}.until") for index, knot in enumerate(curve)]
    for index, (earlier, later) in enumerate(pairwise(ends), start=1):
        if schedule.now <= earlier > later or curve[index].until == curve[index - 1].until:
            raise InputError(f"{field}.{index}.until", "List a curve's points in increasing order of `until`.")
    schedule.turns += ends[:-1]
    first = min(sum(end < min(since, schedule.now) for end in ends), len(ends) - 1)
    return Curve(tuple(knot.value for knot in curve[first:]), tuple(min(end, 1e12) for end in ends[first:-1]))


def market_of(market: MarketInputs, schedule: Schedule, hours: TradingHours | None = None) -> Market:
    dividends = (
        _dividend(paid, market, schedule, f"market.dividends.{index}.at") for index, paid in enumerate(market.dividends)
    )
    spots = tuple(market.spot) if isinstance(market.spot, list) else (market.spot,)
    if len(spots) > limits().max_assets:
        raise InputError("market.spot", f"Give at most {limits().max_assets} assets.")
    needs_rate = market.quanto is None or market.discount_rate is None
    if needs_rate and "rate" not in market.model_fields_set:
        schedule.notices.append(Notice("zero_rate", "No `market.rate` was given, so it is taken as 0."))
    if market.rate and not needs_rate:
        message = "With both `quanto` and `discount_rate`, `market.rate` plays no part."
        schedule.notices.append(Notice("unused_input", message))
    discount_rate, quanto = market.discount_rate, market.quanto
    return Market(
        spots,
        curve_of(market.rate, schedule, "market.rate"),
        curve_of(market.dividend_yield, schedule, "market.dividend_yield"),
        tuple(sorted((paid for paid in dividends if paid.fraction or paid.amount), key=lambda paid: paid.at)),
        None if discount_rate is None else curve_of(discount_rate, schedule, "market.discount_rate"),
        _quanto(quanto, schedule) if quanto else None,
        market.low or math.inf,
        market.high or 0.0,
        hours,
    )


def hours_of(model: wire.AnyModel, schedule: Schedule) -> TradingHours | None:
    """Gives the market's trading hours, with the model's shares of the night where it has any."""
    hours, night = schedule.hours, None if isinstance(model, wire.CorrelatedModel) else model.overnight
    if night is None:
        if hours:
            message = "`trading_hours` share out the night's variance: add `model.overnight`, or remove them."
            raise InputError("market.trading_hours", message)
        return None
    given = {name: share for name in ("evening_share", "morning_share") if (share := getattr(night, name)) is not None}
    for name, share in given.items():
        if hours is None or (share and not getattr(hours, name)):
            lack = (
                f"`market.trading_hours` leave no {name.removesuffix('_share')}"
                if hours
                else "there are no `market.trading_hours`"
            )
            schedule.notices.append(Notice("unused_input", f"`model.overnight.{name}` plays no part, as {lack}."))
    hours = hours and replace(hours, **given)
    evening, morning = (
        getattr(hours, name) if hours else given.get(name, 0.0) for name in ("evening_share", "morning_share")
    )
    if evening + morning > 1 + SHARES_SLACK:
        message = (
            f"`evening_share` is {evening:.4g} and `morning_share` is {morning:.4g}, and they must sum to 1 at most: "
            "give both, and lower one."
        )
        raise InputError(f"model.overnight.{next(reversed(given))}", message)
    return hours


def _quanto(quanto: QuantoTerms, schedule: Schedule) -> Quanto:
    return Quanto(curve_of(quanto.rate, schedule, "market.quanto.rate"), quanto.correlation * quanto.fx_volatility)


def _dividend(paid: DiscreteDividend, market: MarketInputs, schedule: Schedule, field: str) -> Dividend:
    dividend = Dividend(schedule.ex_date(paid.at, field), paid.fraction or 0.0, paid.amount or 0.0)
    at, spot_reflects, part = dividend.at, market.spot_reflects, schedule.day_part
    if not (paid.fraction or paid.amount):
        return dividend
    if isinstance(schedule, TradingSchedule) and 1 < at <= schedule.now:
        # Its timestamp has passed in the running night. The spot has dropped, but the last session's levels have not.
        return replace(dividend, at=2.0, is_in_spot=True)
    if spot_reflects is None and part in ("evening", "morning"):
        spot_reflects = ["dividend"] if part == "morning" else []
    is_in_spot = _is_in_spot("dividend", at, spot_reflects, schedule)
    if is_in_spot and schedule.is_evening():
        message = (
            "`market.spot_reflects` acts from the close, so this evening's spot is taken to be ex dividend. If that is "
            "so only from the morning, do not name the dividend there until then."
        )
        schedule.notices.append(Notice("ex_dividend_evening", message))
    is_next_night = part not in (None, "session") and schedule.tomorrow < at == math.ceil(schedule.tomorrow)
    return replace(
        dividend, is_in_spot=is_in_spot, is_in_spot_tomorrow=is_next_night and "dividend" in (spot_reflects or ())
    )


def _is_in_spot(kind: str, at: float, spot_reflects: Sequence[str] | None, schedule: Schedule) -> bool:
    if not schedule.is_tonight(at):
        return False
    if spot_reflects is None:
        message = (
            f"The running night's {kind} is taken as still to move the spot. If the spot already shows it, "
            f'put "{kind}" in `market.spot_reflects`; if not, give [] there.'
        )
        schedule.notices.append(Notice("due_tonight", message))
    return kind in (spot_reflects or ())


def model_of(model: wire.AnyModel, market: Market, schedule: Schedule, spot_reflects: Sequence[str] | None) -> Model:
    if market.quanto and model.type != "black_scholes":
        message = "The quanto adjustment needs `black_scholes`. Under another model, add it to `dividend_yield`."
        raise InputError("market.quanto", message)
    if isinstance(model, wire.CorrelatedModel):
        return Model(_correlated(model, len(market.spots)))
    if len(market.spots) > 1:
        raise InputError(
            "market.spot", "Give one spot; or for several, `multi_asset` under `correlated_black_scholes`."
        )
    overnight = _overnight(model.overnight, schedule, spot_reflects) if model.overnight else None
    return Model(_diffusion(model, market.spots[0], schedule), _jumps(model.jumps), overnight)


def _diffusion(model: Schema, spot: float, schedule: Schedule) -> Diffusion:
    if isinstance(model, wire.BlackScholesModel):
        return BlackScholes(curve_of(model.volatility, schedule, "model.volatility"))
    fields = model.model_dump(exclude={"jumps", "overnight"}, exclude_none=True)
    return DYNAMICS[fields.pop("type")].diffusion.of(spot, **{name: _frozen(value) for name, value in fields.items()})


def _frozen(value: object) -> object:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def _jumps(jumps: wire.Merton | wire.Kou | None) -> Jumps | None:
    if jumps is None or not jumps.intensity:
        return None
    if jumps.intensity > limits().max_jump_intensity:
        raise InputError("model.jumps.intensity", f"Give at most {limits().max_jump_intensity:g} jumps a year.")
    if isinstance(jumps, wire.Merton):
        return MertonJumps(jumps.intensity, jumps.mean, jumps.std)
    return KouJumps(jumps.intensity, jumps.up_probability, jumps.up_rate, jumps.down_rate)


def _overnight(night: wire.OvernightGaps, schedule: Schedule, spot_reflects: Sequence[str] | None) -> Overnight:
    opens = (
        schedule.ex_date(event.at, f"model.overnight.events.{index}.at") for index, event in enumerate(night.events)
    )
    # An event timed inside a session shows at the next open.
    events = (
        Event(2.0 * math.ceil(at / 2), event.move)
        for at, event in zip(opens, night.events, strict=True)
        if schedule.now < at < math.inf and not (event.move and _is_in_spot("event", at, spot_reflects, schedule))
    )
    jump = MertonJumps(night.jump.probability, night.jump.mean, night.jump.std) if night.jump else Overnight.jump
    weekday = weekend = curve_of(night.volatility, schedule, "model.overnight.volatility")
    if night.weekend_volatility is not None:
        weekend = curve_of(night.weekend_volatility, schedule, "model.overnight.weekend_volatility")
    wildest = max(*weekday.values, *weekend.values) / math.sqrt(schedule.days.sessions_per_year)
    return Overnight(weekday, weekend, jump, tuple(events), _shape(night.shape, wildest) if night.shape else ())


def _shape(components: list[wire.ShapeComponent], night_std: float) -> tuple[Normal, ...]:
    shape = standardised([Normal(each.probability, each.mean, each.std) for each in components])
    if not shape:
        raise InputError("model.overnight.shape", "This mixture has no spread: give a component a positive `std`.")
    if night_std * max(math.hypot(each.mean, each.std) for each in shape) > WIDEST_NIGHT_COMPONENT:
        message = "At this volatility a rare component would swamp the forward. Narrow it, or raise its `probability`."
        raise InputError("model.overnight.shape", message)
    # One component is the plain normal.
    return shape if len(shape) > 1 else ()


def check_length(field: str, length: int, assets: int) -> None:
    if length != assets:
        raise InputError(
            field, f"This list has length {length}, but `market.spot` has {assets}: give one entry an asset."
        )


def _correlated(model: wire.CorrelatedModel, assets: int) -> CorrelatedBlackScholes:
    check_length("model.volatilities", len(model.volatilities), assets)
    if isinstance(model.correlation, list):
        for length in (len(model.correlation), *map(len, model.correlation)):
            check_length("model.correlation", length, assets)
        matrix = np.array(model.correlation)
    else:
        matrix = np.where(np.eye(assets), 1.0, model.correlation)
    if np.abs(matrix - matrix.T).max() > 1e-9 or np.abs(np.diagonal(matrix) - 1).max() > 1e-9:
        raise InputError("model.correlation", "A correlation matrix must be symmetric, with ones on its diagonal.")
    if (min_eigenvalue := np.linalg.eigvalsh(matrix)[0]) < -1e-8:
        raise InputError(
            "model.correlation",
            f"This correlation matrix is not positive semi-definite: its least eigenvalue is {min_eigenvalue:.3g}. "
            f"Shrink it toward the identity; one number for all pairs must be at least {-1 / (assets - 1):.4g}.",
        )
    return CorrelatedBlackScholes(tuple(model.volatilities), tuple(map(tuple, matrix.tolist())))
