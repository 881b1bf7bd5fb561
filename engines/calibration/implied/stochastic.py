"""Fits Heston or Bates: least squares in implied volatility, each error over its quote's uncertainty.

The sum has several minima, above all with jumps. So a few steps are taken from each of several starts, on a sample of a
large chain, and the best are followed to the end.

The models are those of Heston (1993) and Bates (1996), and SciPy's least_squares takes the steps.
Tested in tests/implied/test_fits.py.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from engines.arrays import Floats, Integers
from engines.calibration.implied.black import MIN_PRICE, black_vegas, implied_stds
from engines.calibration.implied.chain import Smile
from engines.calibration.implied.transform import BatesParameters, FourierPrices
from engines.interrupts import checkpoint

LOWEST = BatesParameters(1e-5, 0.01, 1e-5, 0.01, -0.995, intensity=1e-3, mean=-1.0, std=0.005)
HIGHEST = BatesParameters(25.0, 100.0, 25.0, 5.0, 0.995, intensity=25.0, mean=0.5, std=1.0)
"""Within what a request may hold. Nearer to a correlation of 1, or to no variance, the transform hardly decays."""
IS_LOGARITHMIC = np.array(LOWEST) > 0
"""Positive parameters are searched by their logarithms."""
HESTON_NAMES = BatesParameters._fields[:5]
DIFFUSION_STARTS = ((2.0, 2.5, -0.6), (8.0, 6.0, -0.1))
"""Mean reversion, vol of vol over the volatility, and correlation."""
JUMP_STARTS = ((0.1, -1.5, 1.0), (0.5, -0.5, 0.7), (3.0, -0.15, 0.2), (0.5, 0.3, 0.3))
"""Intensity, and `mean` and `std` over the volatility: from a rare crash to frequent small jumps, and rallies."""
SAMPLED_EXPIRIES, SAMPLED_STRIKES = 10, 15
SCOUTING_STEPS, MAX_STEPS = 10, 100
FOLLOWED_WITH_JUMPS = 3
SEARCH_NODES, FINAL_NODES = 4096, 131_072
"""An expiry has at most so many. Only extreme parameters reach the first, which never cuts the answer short."""
TOLERANCE = 1e-7
"""A step that gains a smaller share of the sum is the last."""
AT_BOUND = 1e-3
"""As a share of the range that is searched."""


class StochasticFit(NamedTuple):
    """The fitted parameters, and what to doubt about them."""

    model: BatesParameters
    volatilities: Floats
    """The model's, for each quote of each smile in turn."""
    at_bounds: tuple[str, ...]
    has_converged: bool


class _Minimum(NamedTuple):
    cost: float
    model: BatesParameters
    has_converged: bool


def _point(model: BatesParameters, size: int) -> Floats:
    values = np.clip(model, LOWEST, HIGHEST)
    return np.log(values, out=values, where=IS_LOGARITHMIC)[:size]


def _model(point: Floats) -> BatesParameters:
    return BatesParameters(*np.where(IS_LOGARITHMIC[: len(point)], np.exp(point), point).tolist())


class _Objective:
    def __init__(self, smiles: Sequence[Smile], names: Sequence[str]) -> None:
        self.smiles, self.names = smiles, names
        self.moneyness = np.concatenate([smile.moneyness for smile in smiles])
        self.quoted = np.concatenate([smile.stds for smile in smiles])
        self.root_years = np.concatenate([np.full(len(smile.strikes), smile.years**0.5) for smile in smiles])
        self.scales = self.root_years * np.concatenate([smile.uncertainties for smile in smiles])

    def price(self, model: BatesParameters, max_nodes: int) -> None:
        self.transform = FourierPrices(model, self.smiles, max_nodes)
        self.stds = implied_stds(self.moneyness, self.transform.prices, self.quoted)

    def errors(self, point: Floats) -> Floats:
        checkpoint()
        self.price(_model(point), SEARCH_NODES)
        return (self.stds - self.quoted) / self.scales

    def jacobian(self, point: Floats) -> Floats:
        if self.transform.model != _model(point):
            self.errors(point)
        # Below the least price a gradient is rounding.
        is_resolved = self.transform.prices > MIN_PRICE
        by_price = is_resolved / (black_vegas(self.moneyness, self.stds) * self.scales)
        by_point = np.where(IS_LOGARITHMIC[: len(point)], np.exp(point), 1.0)
        return self.transform.gradient(self.names) * by_price[:, None] * by_point

    def descend(self, start: BatesParameters, steps: int) -> _Minimum:
        origin, lowest, highest = (_point(each, len(self.names)) for each in (start, LOWEST, HIGHEST))
        # Measured from the start, the first trust region has a radius of 1.
        found = least_squares(
            lambda move: self.errors(origin + move),
            np.zeros(len(origin)),
            lambda move: self.jacobian(origin + move),
            bounds=(np.minimum(lowest - origin, -AT_BOUND / 10), np.maximum(highest - origin, AT_BOUND / 10)),
            ftol=TOLERANCE,
            xtol=TOLERANCE,
            max_nfev=steps,
        )
        return _Minimum(found.cost, _model(np.clip(origin + found.x, lowest, highest)), found.status > 0)


def _spread_over(count: int, limit: int) -> Integers:
    return np.linspace(0, count - 1, min(count, limit)).round().astype(np.int64)


def _sample(smiles: Sequence[Smile]) -> Sequence[Smile]:
    if sum(len(smile.strikes) for smile in smiles) <= SAMPLED_EXPIRIES * SAMPLED_STRIKES:
        return smiles
    chosen = (smiles[index] for index in _spread_over(len(smiles), SAMPLED_EXPIRIES))
    return [smile.only(_spread_over(len(smile.strikes), SAMPLED_STRIKES)) for smile in chosen]


def _search(objective: _Objective, starts: Sequence[BatesParameters], followed: int) -> _Minimum:
    scouted = sorted(objective.descend(start, SCOUTING_STEPS) for start in starts)[:followed]
    return min(each if each.has_converged else objective.descend(each.model, MAX_STEPS) for each in scouted)


def fit_stochastic(smiles: Sequence[Smile], has_jumps: bool) -> StochasticFit:
    """Fit Heston to smiles of rising expiry, or Bates if `has_jumps`."""
    sample, names = _sample(smiles), BatesParameters._fields if has_jumps else HESTON_NAMES
    first, last = smiles[0].central_volatility, smiles[-1].central_volatility
    starts = [
        BatesParameters(first**2, reversion, last**2, roughness * last, correlation)
        for reversion, roughness, correlation in DIFFUSION_STARTS
    ]
    best = _search(_Objective(sample, HESTON_NAMES), starts, followed=1)
    if has_jumps:
        starts = [
            diffusion._replace(intensity=intensity, mean=mean * last, std=std * last)
            for diffusion in (best.model, starts[0])
            for intensity, mean, std in JUMP_STARTS
        ]
        # With next to no jumps, so that Bates is never worse than Heston.
        starts.append(starts[0]._replace(intensity=2 * LOWEST.intensity))
        best = _search(_Objective(sample, names), starts, FOLLOWED_WITH_JUMPS)
    objective = _Objective(smiles, names)
    if sample is not smiles:
        best = objective.descend(best.model, MAX_STEPS)
    objective.price(best.model, FINAL_NODES)
    point, lowest, highest = (_point(each, len(names)) for each in (best.model, LOWEST, HIGHEST))
    is_at_bound = np.minimum(point - lowest, highest - point) < AT_BOUND * (highest - lowest)
    at_bounds = tuple(name for name, is_at in zip(names, is_at_bound, strict=True) if is_at)
    return StochasticFit(best.model, objective.stds / objective.root_years, at_bounds, best.has_converged)
