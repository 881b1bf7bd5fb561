"""Warnings about a fit to an option chain."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from app.services.implied.selection import SelectedQuotes
from app.tables.cells import listed, on_lines
from engines.arrays import Floats
from engines.calibration.implied.chain import Smile
from engines.calibration.implied.stochastic import StochasticFit
from engines.calibration.implied.surface import HIGHEST_VOLATILITY, LOWEST_VOLATILITY, SurfaceFit
from engines.errors import Notice
from engines.problem.returns import leg_variances

POOR_ERROR = 0.01
"""Root mean square, beyond each quote's half spread."""
POOR_WORST_ERROR = 0.05
QUOTES_PER_PARAMETER = 3
MIN_EXPIRIES = 3
"""The variance now, in the long run and the speed between them take one each."""
MIN_STRIKES = 3
"""For a smile's level, slope and bend."""
MAX_NIGHT_SHARE = 0.8
"""Of the variance at the money. Beyond it the sessions have too little left to shape a smile."""
PARAMETER_COUNTS = {"heston": 5, "bates": 8}


def skipped_rows(quotes: SelectedQuotes) -> Iterator[Notice]:
    """Gives one warning for all the rows that were left out, by reason."""
    lines = defaultdict(list)
    for each in quotes.left_out:
        lines[each.reason].append(each.line)
    if lines:
        reasons = "; ".join(f"{reason.replace('_', ' ')}, {on_lines(found)}" for reason, found in lines.items())
        count = f"{len(quotes.left_out):,} of {len(quotes.is_used):,}"
        yield Notice("rows_skipped", f"Left out {count} rows, which `left_out` lists: {reasons}.")


def chain_doubts(smiles: Sequence[Smile], model: str) -> Iterator[Notice]:
    """Warns of too few quotes for the model, and of nights that leave the sessions too little variance."""
    strikes = [len(np.unique(smile.strikes)) for smile in smiles]
    if model in PARAMETER_COUNTS:
        wanted = QUOTES_PER_PARAMETER * PARAMETER_COUNTS[model]
        if sum(strikes) < wanted or len(smiles) < MIN_EXPIRIES or max(strikes) < MIN_STRIKES:
            message = (
                f"Other parameters would fit as well, and price barriers differently. Send at least {wanted} options, "
                f"over {MIN_EXPIRIES} expiries and {MIN_STRIKES} strikes. "
                f"Options fitted: {sum(strikes)}; expiries: {len(smiles)}."
            )
            yield Notice("few_quotes", message)
    elif thin := [f"{smile.years:.4g}" for smile, count in zip(smiles, strikes, strict=True) if count < MIN_STRIKES]:
        message = f"With fewer than {MIN_STRIKES} strikes, the smile is a guess at {listed(thin)} years."
        yield Notice("few_quotes", message)
    for smile in smiles:
        share = leg_variances(*smile.nights).sum() / (smile.central_volatility**2 * smile.years) if smile.nights else 0
        if share > MAX_NIGHT_SHARE:
            message = (
                f"The nights alone have {share:.0%} of the variance that the options show at {smile.years:.4g} years, "
                "which leaves the sessions too little. Check that `overnight` is today's, or lower it."
            )
            yield Notice("nights_too_large", message)
            break


def stochastic_doubts(fit: StochasticFit) -> Iterator[Notice]:
    """Warns if the search for Heston or Bates ended at a limit, or had not settled."""
    if fit.at_bounds:
        jumps = ("intensity", "mean", "std")
        names = [f"`{'jumps.' * (name in jumps)}{name}` ({getattr(fit.model, name):.4g})" for name in fit.at_bounds]
        message = f"At a limit of the search: {listed(names, 8)}. The quotes ask for more, or do not settle it."
        yield Notice("parameter_at_bound", message)
    if not fit.has_converged:
        yield Notice(
            "not_converged", "The search was still gaining when it stopped: the quotes hardly settle the model."
        )


def surface_doubts(fit: SurfaceFit, smiles: Sequence[Smile]) -> Iterator[Notice]:
    """Warns if the local volatility reached a limit."""
    if fit.at_bounds:
        message = (
            f"The local volatility reaches {LOWEST_VOLATILITY:.0%} or {HIGHEST_VOLATILITY:.0%} before the expiry at "
            f"{listed([f'{smiles[index].years:.4g}' for index in fit.at_bounds])} years. The quotes there allow "
            "arbitrage, or nearly."
        )
        yield Notice("parameter_at_bound", message)


def error_doubts(quotes: SelectedQuotes, fitted: Floats, model: str) -> Iterator[Notice]:
    """Warns if the model misses the quotes by far more than their spreads."""
    rows = np.flatnonzero(quotes.is_used)
    errors = np.abs(fitted - quotes.volatilities)[rows]
    misses = np.maximum(errors - np.nan_to_num(quotes.spreads[rows]) / 2, 0.0)
    if np.sqrt(np.mean(misses**2)) > POOR_ERROR or misses.max() > POOR_WORST_ERROR:
        fix = "Look for stale quotes." if model == "local_volatility" else "`local_volatility` would fit them closer."
        worst = misses.argmax()
        message = (
            f"The model misses the quotes by {100 * np.sqrt(np.mean(errors**2)):.2f} volatility points, root mean "
            f"square, and by {100 * errors[worst]:.2f} on line {quotes.chain.lines[rows[worst]]}. {fix}"
        )
        yield Notice("poor_fit", message)
