"""Turns sessions into night and day log returns, and says where the data are not to be trusted."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from statistics import median

import numpy as np

from app.tables.cells import listed
from app.tables.history import Session
from engines.arrays import Flags, Floats
from engines.errors import InputError, Notice

FEWEST_NIGHTS = 3
ENOUGH_NIGHTS = 250
# In calendar days. Christmas can close an exchange for six.
LONGEST_NIGHT = 6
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


@dataclass(frozen=True)
class Returns:
    """One entry a night, with the session that follows it."""

    nights: Floats
    days: Floats
    weekend: Flags
    start: date
    end: date
    notices: list[Notice]


def log_returns(sessions: Sequence[Session]) -> Returns:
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
        elif _length(before, after) > LONGEST_NIGHT:
            breaks.append(f"{before.day} to {after.day}")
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
    nights = np.log([after.open / before.close for before, after in kept])
    days = np.log([after.close / after.open for _, after in kept])
    weekend = np.array([_length(*pair) > 1 for pair in kept])
    notices += _stale_opens(nights, [after.day for _, after in kept])
    notices += _doubts(nights, days, kept)
    return Returns(nights, days, weekend, kept[0][0].day, kept[-1][1].day, notices)


def _length(before: Session, after: Session) -> int:
    return (after.day - before.day).days


def _described(before: Session, after: Session) -> str:
    return f"{after.day} (line {after.line}: close {before.close:g}, then open {after.open:g})"


def _is_split(before: Session, after: Session, adjusts: bool) -> bool:
    move = math.log(after.open / before.close)
    if abs(move) > LARGEST_MOVE:
        return True
    if adjusts and before.adjusted_close and after.adjusted_close:
        adjustment = math.log(after.adjusted_close / after.close * before.close / before.adjusted_close)
        if abs(adjustment) > LARGE_ADJUSTMENT and abs(move + adjustment) < abs(move):
            return True
    return any(abs(abs(move) - math.log(factor)) < SPLIT_TOLERANCE for factor in SPLIT_FACTORS)


def _left_out(splits: list[str], breaks: list[str], misprints: list[str]) -> Iterator[Notice]:
    if splits:
        yield Notice(
            "unadjusted_split",
            "These nights look like unadjusted splits or special dividends, and were left out: "
            f"{listed(splits)}. Send adjusted prices. If a move was real, the fit understates the risk.",
        )
    if breaks:
        message = f"The history has holes of a week or more, which are not counted as nights: {listed(breaks)}."
        yield Notice("missing_days", message)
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


def _doubts(nights: Floats, days: Floats, kept: list[tuple[Session, Session]]) -> Iterator[Notice]:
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
