"""A whole request, and the checks that need all of its parts."""

import math

from app.dates.schedules import Schedule, TradingSchedule, schedule_of
from app.dates.trading_days import ExchangeDays
from app.dates.turbo_days import exchange_days, last_day_of_window
from app.schemas import contracts as wire
from app.schemas.market import MarketInputs
from app.schemas.methods import MethodChoice
from app.schemas.models import AnyModel, CorrelatedModel
from app.settings import limits
from app.translate.contracts import contract_of
from app.translate.markets import hours_of, market_of, model_of
from app.translate.turbos import needs_nights
from engines.errors import InputError, Notice
from engines.finite_difference.quote import DEFAULT_TOLERANCE
from engines.methods.options import Allowance, Options
from engines.problem.problem import Problem
from engines.problem.status import extremes_notices, watched_levels
from engines.problem.timeline import build_timeline


class Setting:
    """A market and a model, resolved once for any number of contracts."""

    def __init__(self, market: MarketInputs, model: AnyModel, is_financed: bool) -> None:
        has_nights = not isinstance(model, CorrelatedModel) and model.overnight is not None
        self.schedule = schedule_of(market, has_nights, is_financed)
        self.market = market_of(market, self.schedule, hours_of(model, self.schedule))
        self.model = model_of(model, self.market, self.schedule, market.spot_reflects)
        self.inputs = market
        self.tomorrow = self.schedule.tomorrow
        self.is_paused = isinstance(self.schedule, TradingSchedule) and self.schedule.days.is_paused
        self.resumes = isinstance(self.schedule, TradingSchedule) and self.schedule.days.resumes

    @classmethod
    def of(cls, contract: wire.AnyContract, market: MarketInputs, model: AnyModel) -> "Setting":
        return cls(market, model, isinstance(contract, wire.Turbo) and needs_nights(contract))

    def problem(self, contract: wire.AnyContract) -> Problem:
        """Gives the engine's problem for a contract in this market and model, and refuses terms that do not go
        together."""
        schedule = self.schedule
        if (contract.type == "multi_asset") != (self.model.diffusion.name == "correlated_black_scholes"):
            raise InputError(
                "model.type", "`multi_asset` and `correlated_black_scholes` go together: use both or neither."
            )
        terms = contract_of(contract, schedule, self.inputs)
        until = max(terms.expiry, schedule.now, *(terms.turbo.redemptions_tomorrow if terms.turbo else ()))
        if terms.unwind:
            # A hit at expiry, or just before the coming open, starts a window that the clock must cover.
            days = exchange_days(schedule, "unwind")
            until = 2.0 * last_day_of_window(days, terms.unwind, math.ceil((until - 1) / 2))
        clock = schedule.clock(until)
        problem = Problem(
            terms, self.market, self.model, clock, schedule.now, self.tomorrow, self.is_paused, self.resumes
        )
        if terms.expiry < problem.now and not terms.is_unwinding:
            schedule.notices.append(
                Notice("expired", "The contract expired before the valuation time, and is worth nothing now.")
            )
        else:
            _check(problem, schedule)
        return problem

    def timestamp(self, position: float) -> str:
        """Gives the timestamp of the end of an unwind window."""
        days = exchange_days(self.schedule, "unwind")
        return days.timestamp(days.moment_at(position))


def problem_of(contract: wire.AnyContract, market: MarketInputs, model: AnyModel) -> tuple[Problem, list[Notice]]:
    """Turns a request's contract, market and model into the engine's problem, with any warnings."""
    setting = Setting.of(contract, market, model)
    return setting.problem(contract), setting.schedule.notices


def _warn_of_shortfall(problem: Problem, notices: list[Notice]) -> None:
    contract = problem.contract
    is_capped = contract.upper and not (contract.knock_in or contract.parisian or contract.is_discrete)
    if is_capped and contract.has_steady_barriers(problem.now):
        return
    if (share := problem.model.diffusion.forward_shortfall(problem.spot, problem.life)) > DEFAULT_TOLERANCE:
        message = (
            f"Under this model the spot's mean falls {100 * share:.2g}% short of its forward, so a price is ambiguous "
            "by that share of the spot, and the methods disagree. Lower `model.exponent`, or use `local_volatility`."
        )
        notices.append(Notice("strict_local_martingale", message))


def _check(problem: Problem, schedule: Schedule) -> None:
    contract = problem.contract
    if contract.basket and problem.dividends:
        raise InputError(
            "market.dividends", "Discrete dividends do not say which asset pays them: use `dividend_yield`."
        )
    if len(problem.clock.periods) > limits().max_steps:
        raise InputError(
            "contract.expiry", f"This is more than {limits().max_steps:,} sessions and nights: give an earlier expiry."
        )
    if contract.is_double and _corridor_width(problem) < 1e-9:
        raise InputError(
            "contract.lower", "`lower` must stay below `upper` for as long as they are watched: swap or move them."
        )
    if contract.parisian and contract.parisian.elapsed and not contract.parisian.cumulative and contract.is_continuous:
        lower, upper = watched_levels(problem)
        if lower < problem.spot < upper and (lower or upper < math.inf):
            message = "The spot is inside the barrier, so the consecutive clock restarts and `elapsed` plays no part."
            schedule.notices.append(Notice("unused_input", message))
    _warn_of_shortfall(problem, schedule.notices)
    if (problem.market.low < math.inf or problem.market.high) and not contract.touched:
        schedule.notices += extremes_notices(problem)
    if contract.turbo and contract.turbo.dividend_adjustment and any(each.fraction for each in problem.dividends):
        message = (
            "A `fraction` dividend takes that share off a Turbo's strike and barrier. If the issuer deducts the cash "
            "that is paid, give an `amount`."
        )
        schedule.notices += [] if contract.touched else [Notice("fraction_off_levels", message)]
    if contract.turbo and isinstance(schedule.days, ExchangeDays) and not problem.model.overnight:
        message = "With no `model.overnight` the market never closes: the barrier is watched now, and no gap is priced."
        schedule.notices.append(Notice("no_overnight_model", message))


def _corridor_width(problem: Problem) -> float:
    """At its narrowest, in log terms."""
    lower, upper = problem.contract.barriers
    if lower.growth == upper.growth and not (lower.level.ends or upper.level.ends):
        return math.log(upper.level.values[0] / lower.level.values[0])
    timeline, (lowest, highest) = build_timeline(problem), watched_levels(problem)
    widths = (timeline[f"upper_{part}"] - timeline[f"lower_{part}"] for part in ("start", "end", "check"))
    return min(
        math.log(highest / lowest) if lowest else math.inf, *(float(each.min(initial=math.inf)) for each in widths)
    )


def options_of(method: MethodChoice | None) -> Options:
    """Gives a request's `method` as the engine's options."""
    return Options(**vars(method)) if method else Options()


def allowance() -> Allowance:
    """Gives the limits that the settings put on one request's work."""
    allowed = limits()
    return Allowance(allowed.max_paths, allowed.max_steps, allowed.max_work, allowed.max_grid_nodes)
