"""Turns sessions into night and day log returns, and says where the data are not to be trusted."""

import math
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import compress, pairwise
from statistics import median

import numpy as np

from app.schemas.calibrations import LONGEST_NIGHT
from app.tables.cells import listed
from app.tables.history.flat_days import flat_days
from app.tables.history.read import DailyBar, adjustment
from engines.arrays import Flags, Floats
from engines.errors import InputError, Notice

FEWEST_NIGHTS = 3
ENOUGH_NIGHTS = 250
SPLIT_FACTORS = (1.5, 2.0, 2.5)
SPLIT_TOLERANCE = 0.04
# In log terms: a factor of 2.7. A move beyond it is a split or a misprint.
LARGEST_MOVE = 1.0
LARGE_MOVE = 0.2
# In log terms. Ordinary dividends move the adjustment factor by far less.
LARGE_ADJUSTMENT = 0.1
# Coarse ticks alone leave a few opens in a hundred unchanged.
STALE_SHARE = 0.1
STALE_WINDOW = 40
SMALL_VARIANCE_SHARE = 0.1
MISMATCH_CORRELATION = -0.5

Night = tuple[DailyBar, DailyBar]
"""The sessions before and after it."""


@dataclass(frozen=True)
class Returns:
    """One entry a night, with the session that follows it."""

    nights: Floats
    days: Floats
    highs: Floats
    """The log of the session's high over its open; NaN where the file gives no range that fits."""
    lows: Floats
    """The same for the low."""
    weekend: Flags
    ex_dividend: Flags
    """The nights in which the adjusted close shows a dividend."""
    dates: list[date]
    """The day of each night's session."""
    start: date
    end: date
    notices: list[Notice]


def log_returns(
    sessions: Sequence[DailyBar], longest_night: int = LONGEST_NIGHT, reopenings: Container[date] = ()
) -> Returns:
    """Gives the sound nights and their sessions. A night that ends on one of `reopenings` is real, however long."""
    pairs = list(pairwise(sessions))
    if len(pairs) >= FEWEST_NIGHTS and median(_length(*pair) for pair in pairs) > 4:
        raise InputError("body", "The rows are about a week or more apart. Send daily prices.")
    # An adjusted close that only repeats the close says nothing about splits.
    adjusts = any(session.adjusted_close not in (None, session.close) for session in sessions)
    kept, splits, breaks, misprints = [], [], [], []
    for before, after in pairs:
        if _is_split(before, after, adjusts):
            splits.append(_described(before, after))
        elif abs(math.log(after.close / after.open)) > LARGEST_MOVE:
            misprints.append(f"{after.day} (line {after.line}: open {after.open:g}, close {after.close:g})")
        elif _length(before, after) > longest_night and after.day not in reopenings:
            breaks.append((before, after))
        elif not after.after_hole:
            kept.append((before, after))
    notices = list(_left_out(splits, breaks, misprints))
    if len(kept) < FEWEST_NIGHTS:
        raise InputError(
            "body",
            f"Too few rows: {len(kept)} usable nights, where a fit needs {FEWEST_NIGHTS} and a good one "
            f"{ENOUGH_NIGHTS}. Send a longer history, or widen `start` and `end`."
            + "".join(f" {notice.message}" for notice in notices),
        )
    kept, flat_notices = _without_flat_days(kept)
    nights = np.log([after.open / before.close for before, after in kept])
    days = np.log([after.close / after.open for _, after in kept])
    dates = [after.day for _, after in kept]
    return Returns(
        nights=nights,
        days=days,
        highs=np.log([(after.high or math.nan) / after.open for _, after in kept]),
        lows=np.log([(after.low or math.nan) / after.open for _, after in kept]),
        weekend=np.array([_length(*pair) > 1 for pair in kept]),
        ex_dividend=np.array([after.ex_dividend for _, after in kept]),
        dates=dates,
        start=kept[0][0].day,
        end=dates[-1],
        notices=[*notices, *flat_notices, *_stale_opens(nights, dates), *_doubts(nights, days, kept)],
    )


def _without_flat_days(nights: list[Night]) -> tuple[list[Night], list[Notice]]:
    copied, doubtful = flat_days([after for _, after in nights])
    if len(nights) - copied.sum() < FEWEST_NIGHTS:
        copied, doubtful = np.zeros_like(copied), copied | doubtful
    sentences = []
    for flags, outcome in (
        (copied, "were left out with the night before them, which would hold the whole day's move"),
        (doubtful, "were kept, so their whole move counts as a gap"),
    ):
        if days := [nights[index][1].day for index in np.flatnonzero(flags)]:
            sentences.append(f"Days whose open equals their close {outcome}: {listed(days)}.")
    cause = "A source that has no open may repeat the close. Check those days, or use a source with traded opens."
    notices = [Notice("flat_bars", " ".join([*sentences, cause]))] if sentences else []
    return list(compress(nights, ~copied)), notices


def _length(before: DailyBar, after: DailyBar) -> int:
    return (after.day - before.day).days


def _described(before: DailyBar, after: DailyBar) -> str:
    return f"{after.day} (line {after.line}: close {before.close:g}, then open {after.open:g})"


def _is_split(before: DailyBar, after: DailyBar, adjusts: bool) -> bool:
    move = math.log(after.open / before.close)
    if abs(move) > LARGEST_MOVE:
        return True
    added_back = adjustment(before, after) if adjusts else 0.0
    if abs(added_back) > LARGE_ADJUSTMENT and abs(move + added_back) < abs(move):
        return True
    return any(abs(abs(move) - math.log(factor)) < SPLIT_TOLERANCE for factor in SPLIT_FACTORS)


def _left_out(splits: list[str], breaks: list[Night], misprints: list[str]) -> Iterator[Notice]:
    if splits:
        yield Notice(
            "unadjusted_split",
            "These nights look like unadjusted splits or special dividends, and were left out: "
            f"{listed(splits)}. Send adjusted prices. If a move was real, the fit understates the risk.",
        )
    if breaks:
        by_size = sorted(breaks, key=lambda night: -abs(math.log(night[1].open / night[0].close)))
        holes = [f"{before.day} to {after.day} ({after.open / before.close - 1:+.1%})" for before, after in by_size]
        yield Notice(
            "missing_days",
            f"These holes are not counted as nights, nor their moves as gaps: {listed(holes)}. If the exchange "
            f"was closed, set `longest_night={max(_length(*night) for night in breaks)}` to keep them.",
        )
    if misprints:
        message = f"These days look like misprints and were left out: {listed(misprints)}. Mend the prices."
        yield Notice("implausible_prices", message)


def _stale_opens(nights: Floats, days: list[date]) -> Iterator[Notice]:
    stale = np.abs(nights) < 1e-7
    window = min(STALE_WINDOW, stale.size)
    # A stale year would hide in the average of a long history.
    crowded = np.flatnonzero(np.convolve(stale, np.ones(window), "valid") > window / 2)
    if stale.mean() <= STALE_SHARE and not crowded.size:
        return
    fix = "Use a source with traded opens, such as the future or an ETF."
    if crowded.size and crowded[-1] + window < len(days):
        fix += f" Or set `start={days[crowded[-1] + window]}`, after the last run of them."
    yield Notice(
        "stale_opens",
        f"{stale.sum():,} of {stale.size:,} opens ({stale.mean():.0%}) equal the close before them: the "
        f"source repeats the close where it has no open. The fit understates the gap risk. {fix}",
    )


def _doubts(nights: Floats, days: Floats, kept: list[Night]) -> Iterator[Notice]:
    night_variance, day_variance = float(nights.var()), float(days.var())
    total = night_variance + day_variance
    if night_variance < SMALL_VARIANCE_SHARE * total:
        yield Notice(
            "small_overnight_share",
            f"Nights carry only {night_variance / total:.1%} of the variance. An index whose open is struck "
            "before its shares have traded looks like this, as does a market that trades round the clock. "
            "The fit probably understates the gap risk: use the prices of the future or an ETF.",
        )
    covariance = float(np.mean((nights - nights.mean()) * (days - days.mean())))
    undone = nights.size >= STALE_WINDOW and covariance < MISMATCH_CORRELATION * math.sqrt(
        night_variance * day_variance
    )
    if undone or day_variance <= 0.01 * total:
        symptom = "Sessions tend to undo the night before" if undone else "Prices hardly move within a day"
        yield Notice(
            "mismatched_prices",
            f"{symptom}, as when opens and closes are swapped, copied, misprinted or adjusted differently. "
            "Check the prices, `open_column` and `close_column`.",
        )
    if large := [_described(*kept[index]) for index in np.flatnonzero(np.abs(nights) > LARGE_MOVE)]:
        message = f"These nights were fitted as real, and weigh heavily: {listed(large)}."
        yield Notice("extreme_gap", f"{message} Check that they are not splits or misprints.")
    if nights.size < ENOUGH_NIGHTS:
        yield Notice(
            "too_few_rows",
            f"Only {nights.size} nights were fitted. Large gaps are rare, so fewer than {ENOUGH_NIGHTS} "
            "say little about them. Send several years of prices, or widen `start` and `end`.",
        )
