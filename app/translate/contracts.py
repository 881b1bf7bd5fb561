"""Contracts."""

import math
from dataclasses import replace

import numpy as np

from app.dates.schedules import Schedule, TradingSchedule
from app.schemas import contracts as wire
from app.schemas.market import MarketInputs
from app.schemas.whens import Nights
from app.settings import limits
from app.translate.markets import check_length, curve_of
from app.translate.turbos import brought_up_to_date, terms_of
from engines.errors import InputError, Notice
from engines.problem.contracts import (
    Barrier,
    BasketBarrier,
    BasketTerms,
    Contract,
    Monitoring,
    Parisian,
    Payoff,
)
from engines.problem.curve import Curve

DEFAULT_HORIZON = Nights(nights=63)
SIDES = {"call": 1.0, "put": -1.0, "digital_call": 1.0, "digital_put": -1.0, "cash": 0.0}


def contract_of(contract: wire.AnyContract, schedule: Schedule, market: MarketInputs) -> Contract:
    if isinstance(contract, wire.Turbo):
        turbo = _turbo(contract, schedule, market.fx_rate or 1.0)
        return brought_up_to_date(turbo, contract, schedule, market.dividends)
    if market.fx_rate is not None:
        schedule.notices.append(Notice("unused_input", "`market.fx_rate` converts a Turbo's price, and no other."))
    assets = len(market.spot) if isinstance(market.spot, list) else 1
    plain = Contract(_payoff(contract, schedule), schedule.expiry(contract.expiry, "contract.expiry"))
    if isinstance(contract, wire.Vanilla):
        return replace(plain, is_american=contract.exercise == "american")
    monitoring, knock_in = _monitoring(contract.monitoring, schedule, plain.expiry), contract.knock == "in"
    if isinstance(contract, wire.MultiAsset):
        return replace(plain, knock_in=knock_in, monitoring=monitoring, basket=_basket(contract, assets))
    lower = _barrier(contract.lower, contract.rebate, schedule, "contract.lower")
    upper = _barrier(contract.upper, contract.rebate, schedule, "contract.upper")
    if knock_in and lower and upper and lower.rebate != upper.rebate:
        raise InputError("contract.rebate", "A knock-in pays one rebate, if neither barrier is hit: give one amount.")
    if knock_in and contract.rebate_paid == "at_hit":
        schedule.notices.append(
            Notice("unused_input", "A knock-in pays its rebate at expiry, whatever `rebate_paid` says.")
        )
    rebate_at_hit, parisian = contract.rebate_paid != "at_expiry", _parisian(contract.parisian)
    return Contract(
        plain.payoff,
        plain.expiry,
        lower,
        upper,
        knock_in,
        rebate_at_hit,
        monitoring,
        parisian,
        touched=contract.touched,
        is_american=contract.exercise == "american",
    )


def _payoff(contract: wire.Vanilla | wire.BarrierOption | wire.MultiAsset, schedule: Schedule) -> Payoff:
    side, is_linear = SIDES[contract.payoff], contract.payoff in ("call", "put")
    for name, is_unused in (
        ("amount", is_linear and contract.amount is not None),
        ("strike", not side and contract.strike),
    ):
        if is_unused:
            message = f"`contract.{name}` plays no part in a `{contract.payoff}` payoff."
            schedule.notices.append(Notice("unused_input", message))
    strike = contract.strike or 0.0 if side else 0.0
    if is_linear:
        return Payoff(side, strike, slope=side)
    return Payoff(side, strike, slope=0.0, cash=1.0 if contract.amount is None else contract.amount)


def _barrier(barrier: wire.AnyBarrier | None, rebate: float, schedule: Schedule, field: str) -> Barrier | None:
    if not isinstance(barrier, wire.MovingBarrier):
        return None if barrier is None else Barrier(Curve.flat(barrier), rebate=rebate)
    own_rebate = rebate if barrier.rebate is None else barrier.rebate
    # While the market is closed, `low` and `high` meet the level at the last close.
    since = min(schedule.now, 1.0) if isinstance(schedule, TradingSchedule) else schedule.now
    return Barrier(curve_of(barrier.level, schedule, f"{field}.level", since), barrier.growth, own_rebate)


def _parisian(clock: wire.ParisianClock | None) -> Parisian | None:
    """A window of no length is an ordinary barrier."""
    length = clock and (clock.fixings or clock.window)
    return Parisian(length, clock.clock == "cumulative", clock.elapsed) if clock and length else None


def _monitoring(monitoring: wire.AnyMonitoring | None, schedule: Schedule, expiry: float) -> Monitoring:
    if monitoring is None or expiry < schedule.now:
        return Monitoring()
    if isinstance(monitoring, wire.ContinuousMonitoring):
        start = (
            -math.inf if monitoring.start is None else schedule.position(monitoring.start, "contract.monitoring.start")
        )
        end = math.inf if monitoring.end is None else schedule.position(monitoring.end, "contract.monitoring.end")
        if start > end:
            raise InputError("contract.monitoring.end", "The window must not end before its `start`: swap them.")
        return Monitoring(start, end)
    clock, limit = schedule.clock(expiry), limits().max_fixings
    if isinstance(monitoring, wire.CloseMonitoring):
        fixings = schedule.closes(expiry)
    elif max(monitoring.count or 0, len(monitoring.times or ())) > limit:
        raise InputError(
            f"contract.monitoring.{'count' if monitoring.count else 'times'}", f"Give at most {limit:,} fixings."
        )
    elif monitoring.count:
        fixings = tuple(clock.even_positions(schedule.now, expiry, monitoring.count).tolist())
    else:
        times = (
            schedule.fixing(when, f"contract.monitoring.times.{index}")
            for index, when in enumerate(monitoring.times or ())
        )
        fixings = tuple(sorted({expiry if math.isclose(time, expiry, rel_tol=1e-12) else time for time in times}))
        fixings = tuple(time for time in fixings if schedule.now <= time <= expiry)
    spans = np.diff(clock.model_times(np.array([schedule.now, *(time for time in fixings if time > schedule.now)])))
    is_even = len(spans) and fixings[-1] == expiry and np.ptp(spans) <= 1e-7 * spans[0]
    return Monitoring(fixings=fixings, spacing=float(spans.mean()) if is_even and spans[0] else None)


def _turbo(turbo: wire.Turbo, schedule: Schedule, fx_rate: float) -> Contract:
    redemptions: tuple[float, ...] = ()
    gained: tuple[float, ...] = ()
    if turbo.expiry is not None:
        expiry = schedule.expiry(turbo.expiry, "contract.expiry")
        if turbo.horizon is not None:
            schedule.warn("unused_input", "contract.horizon", " plays no part in a Turbo with an expiry.")
    else:
        horizon = DEFAULT_HORIZON if turbo.horizon is None else turbo.horizon
        redemptions = schedule.closes(schedule.expiry(horizon, "contract.horizon"))
        if not redemptions:
            raise InputError("contract.horizon", "No close is left before this horizon: give a later one.")
        expiry = redemptions[-1]
        if turbo.horizon is None:
            days = range(DEFAULT_HORIZON.nights + 1, DEFAULT_HORIZON.nights + 1 + schedule.day_tomorrow)
            closes = (schedule.position(Nights(nights=day), "contract.horizon") for day in days)
            gained = tuple(close for close in closes if close < math.inf)
    side = 1.0 if turbo.direction == "long" else -1.0
    scale = fx_rate * turbo.fx_rate * (turbo.ratio or 1 / (turbo.parity or 1.0))
    barrier = Barrier(Curve.flat(turbo.barrier or turbo.strike), rebate=turbo.minimum_payout / scale)
    return Contract(
        Payoff(side, turbo.strike, slope=side),
        expiry,
        lower=barrier if side > 0 else None,
        upper=barrier if side < 0 else None,
        monitoring=_monitoring(turbo.monitoring, schedule, expiry),
        turbo=terms_of(turbo, schedule, redemptions, gained),
        scale=scale,
        touched=turbo.touched,
        touched_at=turbo.knock_out_spot,
    )


def _basket(contract: wire.MultiAsset, assets: int) -> BasketTerms:
    barriers = []
    for index, barrier in enumerate(contract.barriers):
        if barrier.asset is not None and barrier.asset >= assets:
            raise InputError(
                f"contract.barriers.{index}.asset", f"Assets count from 0: give one from 0 to {assets - 1}."
            )
        weights = barrier.weights or [float(asset == barrier.asset) for asset in range(assets)]
        check_length(f"contract.barriers.{index}.weights", len(weights), assets)
        barriers.append(BasketBarrier(tuple(weights), barrier.lower or 0.0, barrier.upper or math.inf))
    payoff_weights = [1.0] * assets if contract.weights is None else contract.weights
    if isinstance(payoff_weights, list):
        check_length("contract.weights", len(payoff_weights), assets)
    # With a pardon for every barrier, none of them counts.
    counted = tuple(barriers) if contract.allowed_hits < len(barriers) else ()
    return BasketTerms(
        tuple(payoff_weights) if isinstance(payoff_weights, list) else payoff_weights,
        counted,
        contract.allowed_hits if counted else 0,
        contract.rebate,
    )
