"""When a book's fit is refused, and what its answer warns of."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from app.books.fit.parameters import FIRST_YIELD, FUNDING_LONG, FUNDING_SHORT, MARKUP, NIGHT, BookParameters
from app.books.read.table import BookTable
from app.books.repricer import MIN_ROW_SOLVES, ROWS_A_GROUP
from app.tables.cells import listed
from engines.arrays import Flags, Floats
from engines.calibration.quotes.fit import QuoteFit
from engines.calibration.quotes.parameters import SPOT
from engines.errors import InputError, Notice
from engines.interrupts import claim_memory

# With fewer quotes than the parameters and these, no residual is left to show a bad one.
SPARE_QUOTES = 2
# Below these, the standard errors rest on a poor estimate of the noise, and a stale quote may pass for a sound one.
QUOTES_A_PARAMETER, ENOUGH_QUOTES_A_SIDE = 3, 5
# A single quote on a side would settle the markup alone, however wrong it was.
MIN_QUOTES_A_SIDE = 2
# As a share of the spot, for each unit of the underlying. Real closing prices are missed by a third of this.
POOR_RESIDUAL = 0.0015
# A smaller miss draws a warning if it is twice that of real closing prices in ticks, unless it is below this share.
LOOSE_TICKS, SMALL_RESIDUAL = 3.0, 0.0001
# Beyond this share of a side's quotes, the discounted ones may well be the right ones.
MANY_OUTLIERS = 0.25
# In the widths of `parameters`, and in a markup's standard errors.
IMPLAUSIBLE_CHANGE = 3.0
# Besides one for each slope, a fit holds the solves at its first and latest values, and the next. Each
# takes up to so many bytes a row.
HELD_SOLVES, BYTES_A_ROW = 3, 700
SIDES = {"long": (1, FUNDING_LONG), "short": (-1, FUNDING_SHORT)}


def check_size(parameters: BookParameters, quoted: BookTable) -> None:
    """Refuse a fit whose solves together would take more memory than the largest book's, or claim room for them."""
    solves = HELD_SOLVES + max(int(parameters.is_wanted[NIGHT:].sum()), 1)
    if (rows := quoted.count + ROWS_A_GROUP * len(quoted.samples)) > (max_rows := MIN_ROW_SOLVES // solves):
        message = f"This fit holds {solves} solves, so send at most {max_rows:,} quotes, counting each set of terms as"
        raise InputError("turbos.quote", f"{message} {ROWS_A_GROUP} more. Set the other quotes to null.")
    claim_memory(BYTES_A_ROW * rows * solves)


def movable(parameters: BookParameters, sides: Floats) -> Flags:
    """Say which parameters the live quotes on these sides may move. It refuses too few."""
    may_move = parameters.is_wanted.copy()
    for side, funding in SIDES.values():
        if np.count_nonzero(sides == side) < MIN_QUOTES_A_SIDE:
            # On one side, a higher spot and a higher markup look alike but for our gap premium, which real quotes lack.
            may_move[funding], may_move[MARKUP] = False, may_move[MARKUP] and not may_move[SPOT]
    # The steps of the yield are pulled toward the given ones, and so need no quotes.
    if sides.size < (needed := int(may_move[:FIRST_YIELD].sum()) + SPARE_QUOTES):
        other_fix = ", or list less in `fit`, such as the spot alone" if sides.size > SPARE_QUOTES else ""
        raise InputError(
            "turbos.quote",
            f"This fit needs at least {needed} quotes of Turbos that are alive at the given spot, and has "
            f"{sides.size}. Add quotes of longs and shorts{other_fix}.",
        )
    return may_move


def fit_warnings(parameters: BookParameters, fit: QuoteFit, sides: Floats, names: Sequence[Any]) -> Iterator[Notice]:
    """Give the warnings about the quotes, and then about the parameters. `sides` and `names` are the quoted rows'."""
    yield from _count_warnings(fit, sides)
    if fit.is_outlier.any():
        message = "These quotes are far out of line with the rest, as stale or mistyped ones are, and were discounted"
        yield Notice("outlying_quotes", f"{message}: {_named(names, fit.is_outlier)}.")
    if (share := fit.typical_residual / fit.values[SPOT]) > POOR_RESIDUAL:
        yield Notice(
            "poor_fit",
            f"Half of the quotes are missed by over {share:.2%} of the spot for each unit, so do not rely on this fit. "
            "Check that they are of one issuer and one moment, and that `fit` lets enough move.",
        )
    elif fit.typical_ticks > LOOSE_TICKS and share > SMALL_RESIDUAL:
        yield Notice(
            "loose_fit",
            f"Half of the quotes are missed by over {fit.typical_residual:.3g} for each unit of the underlying, which "
            "is far more than their ticks explain, and the fitted prices may be off by as much. Check that the quotes "
            "are of one issuer and one moment, and in the certificates' currency.",
        )
    if not fit.has_converged:
        message = "The fit had not settled when it stopped, and its standard errors are too small. Move less in `fit`."
        yield Notice("not_converged", message)
    yield from _parameter_warnings(parameters, fit)


def state_warnings(was_used: Flags, is_alive: Flags, names: Sequence[Any]) -> Iterator[Notice]:
    """Give the warnings about quoted rows that are not alive at the fitted spot."""
    if (unused := ~was_used).any():
        message = "These rows are knocked out, expired or not priced, so their quotes play no part"
        yield Notice("quotes_left_out", f"{message}: {_named(names, unused)}.")
    if (knocked := was_used & ~is_alive).any():
        message = f"These rows have quotes, but the fitted spot is beyond their barriers: {_named(names, knocked)}."
        yield Notice("knocked_by_fit", f"{message} If they still trade, leave `spot` out of `fit`.")


def _named(names: Sequence[Any], flags: Flags) -> str:
    return listed([str(names[row])[:40] for row in np.flatnonzero(flags).tolist()])


def _count_warnings(fit: QuoteFit, sides: Floats) -> Iterator[Notice]:
    is_sound, fitted = fit.is_used & ~fit.is_outlier, np.count_nonzero(np.isfinite(fit.std_errors))
    counts = {name: np.count_nonzero(is_sound & (sides == side)) for name, (side, _) in SIDES.items()}
    tally = f"The fit rests on {counts['long']:,} quotes of longs and {counts['short']:,} of shorts"
    if min(counts.values()) < MIN_QUOTES_A_SIDE:
        yield Notice(
            "one_sided_quotes",
            f"{tally}. One side alone cannot tell a markup from a change of the spot, so the other side's fitted "
            "prices may be off by twice the markup. Add quotes of both.",
        )
    elif min(counts.values()) < ENOUGH_QUOTES_A_SIDE or is_sound.sum() < QUOTES_A_PARAMETER * fitted:
        message = "Among so few, a stale one may go unseen, and the standard errors are rough. Add quotes."
        yield Notice("few_quotes", f"{tally}. {message}")
    for name, (side, _) in SIDES.items():
        used, outliers = (np.count_nonzero(flags & (sides == side)) for flags in (fit.is_used, fit.is_outlier))
        if outliers > max(MANY_OUTLIERS * used, 1):
            message = (
                f"{outliers:,} of {used:,} quotes of {name}s were discounted, so the fit may follow the wrong ones."
            )
            yield Notice("many_outliers", f"{message} Check that all are of one issuer and one moment.")


def _parameter_warnings(parameters: BookParameters, fit: QuoteFit) -> Iterator[Notice]:
    entries = list(zip(parameters.all, parameters.is_wanted, fit.values, np.isfinite(fit.std_errors), strict=True))
    if held := [each.name for each, is_wanted, _, is_fitted in entries if is_wanted and not is_fitted]:
        message = "These stay as given, because the quotes do not depend on them, or cannot tell them from the others"
        is_covered = "dividend_yield" in held and np.isfinite(fit.std_errors[[FUNDING_LONG, FUNDING_SHORT]]).any()
        reason = " A flat yield moves prices as funding does, so the fitted funding covers it." if is_covered else ""
        yield Notice("not_identified", f"{message}: {', '.join(held)}.{reason}")
    if far := [
        f"{each.name} from {each.given:.6g} to {value:.6g}"
        for each, _, value, _ in entries
        if abs(value - each.given) > IMPLAUSIBLE_CHANGE * each.width
        or np.isclose(value, (each.lower, each.upper)).any()
    ]:
        message = "Check the market, the rows' terms and the quotes' unit."
        yield Notice("implausible_fit", f"The fit moved {', '.join(far)}, which is more than is plausible. {message}")
    if fit.values[MARKUP] < min(parameters.all[MARKUP].given, 0.0) - IMPLAUSIBLE_CHANGE * fit.std_errors[MARKUP]:
        yield Notice(
            "negative_markup",
            "The quotes lie below the model's prices on both sides. They may be bids, the longs and the shorts may be "
            "of different moments, or the model's night may be too large.",
        )
    if np.isfinite(fit.std_errors[NIGHT]):
        message = "A fitted night takes up whatever margin the quotes hold. Do not read it as an implied volatility."
        yield Notice("night_not_implied", message)
