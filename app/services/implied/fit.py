"""Reads a chain, fits it and writes the answer."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from app.schemas import implied as wire
from app.schemas.base import validate
from app.schemas.market import MarketInputs
from app.schemas.models import HestonModel, LocalVolatilityModel, OvernightGaps
from app.schemas.problems import warnings_of
from app.services.implied import doubts
from app.services.implied.curves import FittedMarket, market_of_chain
from app.services.implied.expiries import Expiries, nights_until, place_expiries, read_overnight
from app.services.implied.prices import with_implied_volatilities, with_parity_forwards
from app.services.implied.selection import SelectedQuotes, liquid_sides, select_quotes
from app.tables.chain.read import Chain, read_chain
from engines.arrays import Floats
from engines.calibration.implied.chain import Smile
from engines.calibration.implied.stochastic import fit_stochastic
from engines.calibration.implied.surface import fit_surface
from engines.errors import InputError, Notice

MAX_ROWS = 100_000
"""Several times the largest listed chain, and still fitted well within the default deadline."""
DIGITS = 8


class _Fit(NamedTuple):
    model: HestonModel | LocalVolatilityModel
    volatilities: Floats
    notices: list[Notice]


def calibrate_implied(data: bytes, options: wire.ImpliedOptions) -> wire.ImpliedCalibration:
    """Fits a model to the implied volatilities or the prices of the options in a CSV file or a workbook."""
    overnight = read_overnight(options.overnight) if options.overnight else None
    chain = read_chain(data, options)
    if len(chain.lines) > MAX_ROWS:
        raise InputError("body", f"The file has {len(chain.lines):,} options. Send at most {MAX_ROWS:,}.")
    notices = list(chain.notices)
    expiries = place_expiries(chain, options, notices)
    chain = with_parity_forwards(chain, expiries, options, notices)
    market = _market(chain, expiries, overnight, options, notices)
    if chain.is_inverted:
        chain = with_implied_volatilities(chain, expiries, market, notices)
    if chain.is_paired:
        sides = liquid_sides(chain, expiries, market)
        chain, expiries = chain.take(sides), expiries.take(sides)
    quotes = select_quotes(chain, expiries, market)
    if not quotes.is_used.any():
        first = quotes.left_out[0]
        where = "" if first.reason == "unreadable" else f"Take line {first.line}. "
        raise InputError("body", f"No row has a quote that can be fitted. {where}{first.message}")

    rows = {index: used for index in range(len(expiries.live)) if (used := quotes.rows_of(expiries, index)).size}
    live, uncertainties = [expiries.live[index] for index in rows], quotes.uncertainties
    nights = nights_until(live, market.market, overnight, notices) if overnight else [None] * len(live)
    strikes, volatilities = chain.numbers["strike"], quotes.volatilities
    smiles = [
        Smile(expiry.years, float(market.forwards[index]), strikes[used], volatilities[used], uncertainties[used], legs)
        for (index, used), expiry, legs in zip(rows.items(), live, nights, strict=True)
    ]
    fit = _fit(smiles, market, options.model, overnight)
    fitted = np.full(len(chain.lines), math.nan)
    fitted[np.concatenate(list(rows.values()))] = fit.volatilities.round(DIGITS)
    errors = fitted - volatilities
    notices += doubts.skipped_rows(quotes)
    notices += [*doubts.chain_doubts(smiles, options.model), *fit.notices]
    notices += doubts.error_doubts(quotes, fitted, options.model)
    return wire.ImpliedCalibration(
        model=fit.model,
        market=market.market,
        root_mean_square_error=_root_mean_square(errors[quotes.is_used]),
        worst_error=float(np.nanmax(np.abs(errors))),
        fitted=_with_nulls(fitted),
        quotes=_as_read(quotes, expiries),
        expiries=[
            wire.ExpiryFit(
                expiry=expiry.when,
                years=expiry.years,
                forward=smile.forward,
                quotes=len(used),
                root_mean_square_error=_root_mean_square(errors[used]),
            )
            for expiry, smile, used in zip(live, smiles, rows.values(), strict=True)
        ],
        left_out=quotes.left_out,
        warnings=warnings_of(notices),
    )


def answer_json(answer: wire.ImpliedCalibration) -> bytes:
    """Writes the answer. Its model and market hold only what the fit set."""
    return answer.model_dump_json(exclude_unset=True).encode()


def implied_json(data: bytes, options: wire.ImpliedOptions) -> bytes:
    """Gives the fit as the route answers it."""
    return answer_json(calibrate_implied(data, options))


def _market(
    chain: Chain,
    expiries: Expiries,
    overnight: OvernightGaps | None,
    options: wire.ImpliedOptions,
    notices: list[Notice],
) -> FittedMarket:
    if not expiries.live:
        why = next(iter(chain.unreadable.values()), "Check `valuation_time`, and the unit of the expiries.")
        raise InputError("body", f"No row has an expiry that is still to come. {why}")
    accruals = np.array([each.years for each in expiries.live])
    if overnight:
        # The trading clock accrues by night alone. At a rate of 1, interest is time.
        unit = MarketInputs.model_validate({"spot": 1.0, "rate": 1.0, **expiries.timing})
        accruals = np.array(
            [each.timeline["interest"].sum() for each in nights_until(expiries.live, unit, overnight, [])]
        )
    return market_of_chain(chain, expiries, accruals, options, notices)


def _fit(smiles: Sequence[Smile], market: FittedMarket, name: str, overnight: OvernightGaps | None) -> _Fit:
    extras: dict[str, Any] = {"overnight": overnight} if overnight else {}
    if name == "local_volatility":
        surface = fit_surface(market.spot, smiles)
        grid = {"times": surface.times, "spots": surface.spots, "volatilities": surface.surface}
        model = validate(LocalVolatilityModel, {"type": "local_volatility", **grid, **extras})
        return _Fit(model, surface.volatilities, list(doubts.surface_doubts(surface, smiles)))
    fit = fit_stochastic(smiles, has_jumps=name == "bates")
    diffusion = {field: float(f"{value:.{DIGITS}g}") for field, value in fit.model._asdict().items()}
    jumps = {field: diffusion.pop(field) for field in ("intensity", "mean", "std")}
    extras |= {"jumps": {"type": "merton", **jumps}} if name == "bates" else {}
    heston = validate(HestonModel, {"type": "heston", **diffusion, **extras})
    return _Fit(heston, fit.volatilities, list(doubts.stochastic_doubts(fit)))


def _root_mean_square(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _with_nulls(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _as_read(quotes: SelectedQuotes, expiries: Expiries) -> wire.ChainQuotes:
    return wire.ChainQuotes(
        line=list(quotes.chain.lines),
        years=_with_nulls(expiries.years),
        strike=_with_nulls(quotes.chain.numbers["strike"]),
        volatility=_with_nulls(quotes.volatilities),
        bid=_with_nulls(quotes.bids),
        ask=_with_nulls(quotes.asks),
    )
