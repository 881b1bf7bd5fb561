"""A Turbo's terms, as they stand now."""

from collections.abc import Sequence
from dataclasses import replace

from app.dates.schedules import Schedule, TradingSchedule
from app.dates.turbo_days import changes_until, date_of, day_of_terms, exchange_days, running_window_end
from app.schemas import contracts as wire
from app.schemas.market import DiscreteDividend
from app.schemas.whens import Nights
from engines.errors import InputError, Notice
from engines.problem.contracts import BarrierReset, Contract, TurboTerms, Unwind
from engines.problem.levels import Levels, Rules, levels_after

SHORTEST_WINDOW_SECONDS = 1e-3
"""The clock cannot tell a shorter window from none."""


def needs_nights(turbo: wire.Turbo) -> bool:
    """Whether its levels move at night, so that even a market that never closes must count the days."""
    return bool(turbo.financing_rate or turbo.barrier_reset)


def dividend_adjustment(turbo: wire.Turbo) -> float:
    return float(turbo.financing_rate is not None) if turbo.dividend_adjustment is None else turbo.dividend_adjustment


def terms_of(turbo: wire.Turbo, schedule: Schedule, redemptions: tuple[float, ...]) -> TurboTerms:
    reset = turbo.barrier_reset
    if reset:
        exchange_days(schedule, "barrier_reset")
    terms = TurboTerms(
        turbo.financing_rate or 0.0,
        dividend_adjustment(turbo),
        isinstance(turbo.monitoring, wire.CloseMonitoring),
        redemptions,
        BarrierReset(reset.day, reset.buffer) if reset else None,
        unwind_of(turbo, schedule),
    )
    if day_of_terms(schedule, turbo.terms_as_of) > 0:
        return replace(terms, as_of=schedule.ex_date(Nights(nights=1), "contract.terms_as_of"))
    return terms


def unwind_of(turbo: wire.Turbo, schedule: Schedule) -> Unwind | None:
    window = turbo.unwind
    if window is None or (window.minutes is not None and 60 * window.minutes < SHORTEST_WINDOW_SECONDS):
        if turbo.knock_out_time is not None:
            schedule.notices.append(Notice("unused_input", "`contract.knock_out_time` plays no part with no `unwind`."))
        return None
    exchange_days(schedule, "unwind")
    if not isinstance(schedule, TradingSchedule):
        raise InputError("contract.unwind", "A window counts sessions and the gaps between: add `model.overnight`.")
    unwind = Unwind(window.minutes and 60 * window.minutes)
    if turbo.knock_out_time is None:
        return unwind
    return replace(unwind, ends=running_window_end(schedule, unwind, turbo.knock_out_time))


def no_level_left_error() -> InputError:
    return InputError("contract.terms_as_of", "The dividends since then leave no positive level: check them.")


def brought_up_to_date(
    contract: Contract, terms_as_of: str | None, schedule: Schedule, dividends: Sequence[DiscreteDividend]
) -> Contract:
    """With the nights since an earlier `terms_as_of` applied. A hit has stopped the levels where they were."""
    first = day_of_terms(schedule, terms_as_of)
    if first >= 0 or contract.touched:
        return contract
    days = exchange_days(schedule, "terms_as_of")
    changes = changes_until(days, dividends, first, days.now)
    strikes, barriers = levels_after(Levels.of(contract), Rules.of(contract), changes)
    strike, barrier = float(strikes[0]), float(barriers[0])
    if not min(strike, barrier) > 0:
        raise no_level_left_error()
    message = (
        f"The levels are those of {terms_as_of}, and were rolled to {date_of(days, 0)}: "
        f"strike {strike:.10g}, barrier {barrier:.10g}. The issuer's own may be rounded."
    )
    schedule.notices.append(Notice("terms_rolled", message))
    return contract.with_turbo_levels(strike, barrier)
