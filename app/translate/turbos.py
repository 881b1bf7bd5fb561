"""A Turbo's terms, as they stand now."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.dates.schedules import Schedule, TradingSchedule
from app.dates.turbo_days import date_of, day_of_terms, exchange_days, past_changes, running_window_end
from app.schemas import contracts as wire
from app.schemas.market import DiscreteDividend
from app.schemas.whens import Nights
from engines.errors import InputError, Notice
from engines.problem.contracts import Contract, MonthlyReset, TurboTerms, Unwind
from engines.problem.levels import Levels, Rules, published_levels

SHORTEST_WINDOW_SECONDS = 1e-3
"""The clock cannot tell a shorter window from none."""
WORST_PRICE_ASSUMED = Notice(
    "worst_price_assumed",
    "A Turbo that is `touched` and has `unwind` gives no `knock_out_spot`, so its worst price is taken to be its "
    "barrier. That is the most it can pay, and usually far too much: give the worst price since the hit.",
)


def needs_nights(turbo: wire.Turbo) -> bool:
    """Says whether a Turbo's levels move at night, so that even a market that never closes must count the days."""
    return bool(turbo.financing_rate or turbo.barrier_reset)


def dividend_adjustment(turbo: wire.Turbo) -> float:
    """Gives the share of a dividend that comes off the levels: by default all if financed, and else none."""
    return float(turbo.financing_rate is not None) if turbo.dividend_adjustment is None else turbo.dividend_adjustment


def terms_of(
    turbo: wire.Turbo, schedule: Schedule, redemptions: tuple[float, ...], redemptions_tomorrow: tuple[float, ...]
) -> TurboTerms:
    reset = turbo.barrier_reset
    if reset:
        exchange_days(schedule, "barrier_reset")
    terms = TurboTerms(
        turbo.financing_rate or 0.0,
        dividend_adjustment(turbo),
        isinstance(turbo.monitoring, wire.CloseMonitoring),
        redemptions,
        MonthlyReset(reset.day, reset.buffer) if reset else None,
        unwind_of(turbo, schedule),
        redemptions_tomorrow=redemptions_tomorrow,
    )
    if day_of_terms(schedule, turbo.terms_as_of) > 0:
        return replace(terms, as_of=schedule.ex_date(Nights(nights=1), "contract.terms_as_of"))
    return terms


def unwind_of(turbo: wire.Turbo, schedule: Schedule) -> Unwind | None:
    window = turbo.unwind
    if window and turbo.touched and turbo.knock_out_spot is None:
        schedule.notices.append(WORST_PRICE_ASSUMED)
    if window is None or (window.minutes is not None and 60 * window.minutes < SHORTEST_WINDOW_SECONDS):
        if turbo.knock_out_time is not None:
            schedule.warn("unused_input", "contract.knock_out_time", " plays no part with no `unwind`.")
        return None
    exchange_days(schedule, "unwind")
    if not isinstance(schedule, TradingSchedule):
        raise InputError("contract.unwind", "A window counts sessions and the gaps between: add `model.overnight`.")
    unwind = Unwind(window.minutes and 60 * window.minutes)
    if turbo.knock_out_time is None:
        return unwind
    return replace(unwind, ends=running_window_end(schedule, unwind, turbo.knock_out_time))


def no_level_left_error() -> InputError:
    """Makes the error for levels that past dividends have taken to zero."""
    return InputError("contract.terms_as_of", "The dividends since then leave no positive level: check them.")


def brought_up_to_date(
    contract: Contract, turbo: wire.Turbo, schedule: Schedule, dividends: Sequence[DiscreteDividend]
) -> Contract:
    """Applies the nights since an earlier `terms_as_of`, as the roll would. A hit has stopped the levels for good."""
    first = day_of_terms(schedule, turbo.terms_as_of)
    if first >= 0 or contract.touched:
        return contract
    levels = Levels.of(contract)
    steps = np.array([[turbo.strike_round_to], [turbo.barrier_reset and turbo.barrier_reset.round_to]], dtype=float)
    rules = Rules.of(contract).as_published(levels.strikes, *steps)
    strikes, barriers = published_levels(levels, rules, past_changes(schedule, dividends, first))
    strike, barrier = float(strikes[0]), float(barriers[0])
    if not (strike > 0 and barrier > 0):
        raise no_level_left_error()
    today = date_of(exchange_days(schedule, "terms_as_of"), 0)
    message = (
        f"The levels are those of {turbo.terms_as_of}, and were rolled to {today}: "
        f"strike {strike:.10g}, barrier {barrier:.10g}. Check them against the issuer's own."
    )
    schedule.notices.append(Notice("terms_rolled", message))
    return contract.with_turbo_levels(strike, barrier)
