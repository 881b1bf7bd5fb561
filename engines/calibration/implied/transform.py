"""Prices under Heston, with any Merton jumps and nights, by inverting the transform along Re z = 1/2.

    b(k) = Black(k, s) + 1 / pi * integral over u > 0 of Re[exp(-i u k) (G(z) - exp K(z))] / (u^2 + 1/4),  z = 1/2 + i u

b and k are as in `black.py`. K(z) = ln E[(S / forward)^z] is the sum of the cumulants of the diffusion, the jumps and
the nights, and G is exp K for the lognormal that agrees with it at z = 1/2. Taking that out removes the poles, so the
trapezoid rule at a step h errs only by the prices 2 pi / h away in k, which the real moments bound.

Heston's part, with v the variance, e the vol of vol, r the correlation, and t model time:

    K = v B + reversion * long_run * A,    p = reversion - r e z,    d = sqrt(p^2 - e^2 z (z - 1)),    f = 1 - exp(-d t)
    q = z (z - 1) / (p + d),    m = 1 + e^2 q f / (2 d),    B = z (z - 1) f / (2 d m),    A = q t - 2 ln(m) / e^2

In this form the logarithm stays on its principal branch.

The inversion is that of Lewis (2001), and the transform that of Heston (1993), in the form of Albrecher and others
(2007). Tested against QuantLib in tests/implied/test_fits.py.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from engines.arrays import Floats
from engines.calibration.implied.black import black_prices
from engines.calibration.implied.chain import Smile
from engines.problem.jumps import MertonJumps
from engines.problem.returns import cumulant

LOG_TOLERANCE = math.log(1e-13)
"""Of a price: a tenth of the least that counts."""
FREQUENCIES = 2.0 ** np.arange(0, 20, 0.5)
"""Where the integrand is probed for its end."""
DISTANCES = 0.5 + 2.0 ** np.arange(-3.0, 11.0)
"""From z = 1/2, of the real moments that are tried for a bound on each tail."""
BLOCK = 16
"""Nodes come in blocks, so that exp(-i u k) is a product from two small tables."""
BUMP = 1e-7
"""Of a parameter, for the derivative of K."""


class BatesParameters(NamedTuple):
    """Heston's five parameters, and then Merton's three. With no intensity the model is Heston."""

    initial_variance: float
    mean_reversion: float
    long_run_variance: float
    vol_of_vol: float
    correlation: float
    intensity: float = 0.0
    mean: float = 0.0
    std: float = 0.0


def _loadings(model: BatesParameters, powers: Any, times: Any) -> tuple[Any, Any]:
    """Return B and A of the formula above."""
    convexity, square = powers * (powers - 1), model.vol_of_vol**2
    pull = model.mean_reversion - model.correlation * model.vol_of_vol * powers
    root = np.sqrt(pull * pull - square * convexity)
    limit, reverted = convexity / (pull + root), (1 - np.exp(-root * times)) / (2 * root)
    excess = square * limit * reverted
    # NumPy's complex log1p rounds 1 + x first, and the division by e^2 would show it.
    real, imaginary = excess.real, excess.imag
    logarithm = np.log1p(real * (2 + real) + imaginary**2) / 2 + 1j * np.arctan2(imaginary, 1 + real)
    return convexity * reverted / (1 + excess), limit * times - 2 * logarithm / square


def _diffusion(model: BatesParameters, loadings: tuple[Any, Any]) -> Any:
    on_variance, on_inflow = loadings
    return model.initial_variance * on_variance + model.mean_reversion * model.long_run_variance * on_inflow


def _jumps(model: BatesParameters, powers: Any, times: Any) -> Any:
    if not model.intensity:
        return 0.0
    jumps = MertonJumps(model.intensity, model.mean, model.std)
    return jumps.intensity * times * (jumps.moment(powers) - 1 - powers * (jumps.moment(1.0) - 1))


def _nights(smile: Smile, powers: Any) -> Any:
    return cumulant(*smile.nights, powers) if smile.nights else np.zeros_like(powers)


def _explosion_times(model: BatesParameters, powers: Floats) -> Floats:
    """When each real moment outside [0, 1] becomes infinite: the first zero of m."""
    pull = model.mean_reversion - model.correlation * model.vol_of_vol * powers
    square = pull**2 - model.vol_of_vol**2 * powers * (powers - 1)
    root = np.sqrt(np.abs(square))
    growing = np.where(pull < 0, np.log((pull - root) / (pull + root)) / root, np.inf)
    return np.where(square < 0, 2 * np.arctan2(root, -pull) / root, growing)


class FourierPrices:
    """One model's prices for a chain, on nodes chosen for that model. Its arrays run through all the expiries."""

    def __init__(self, model: BatesParameters, smiles: Sequence[Smile], max_nodes: int) -> None:
        self.model, self.smiles = model, smiles
        times = np.array([smile.model_time for smile in smiles])
        variances, self.steps, ends = self._survey(times[:, None])
        self.counts = BLOCK * np.ceil(np.minimum(ends / self.steps + 1, max_nodes) / BLOCK).astype(int)
        self.starts = np.cumsum(self.counts) - self.counts
        steps = np.repeat(self.steps, self.counts)
        frequencies = steps * (np.arange(len(steps)) - np.repeat(self.starts, self.counts))
        self.powers, self.times = 0.5 + 1j * frequencies, np.repeat(times, self.counts)
        weights = steps / (math.pi * (frequencies**2 + 0.25))
        weights[self.starts] /= 2
        self.loadings = _loadings(model, self.powers, self.times)
        self.jumps = _jumps(model, self.powers, self.times)
        exponents = _diffusion(model, self.loadings) + self.jumps
        if smiles[0].nights:
            exponents += np.concatenate(list(map(_nights, smiles, np.split(self.powers, self.starts[1:]))))
        self.terms = weights * np.exp(exponents)
        lognormal = weights * np.exp(-np.repeat(variances, self.counts) * (frequencies**2 + 0.25) / 2)
        stds = np.repeat(np.sqrt(variances), [len(smile.strikes) for smile in smiles])
        moneyness = np.concatenate([smile.moneyness for smile in smiles])
        self.prices = black_prices(moneyness, stds) + self._sums((lognormal - self.terms)[None])[:, 0]

    def _survey(self, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each expiry's lognormal variance, its step, and the last frequency that counts."""
        model, real_powers = self.model, 0.5 + np.concatenate(([0.0], -DISTANCES, DISTANCES))
        powers = np.concatenate((real_powers, 0.5 + 1j * FREQUENCIES))
        # Moments overflow or explode, and then bound nothing.
        with np.errstate(all="ignore"):
            nights = np.array([_nights(smile, powers) for smile in self.smiles])
            without_jumps = (_diffusion(model, _loadings(model, powers, times)) + nights).real
            moments, decay = np.split(without_jumps, [len(real_powers)], axis=1)
            moments = moments + _jumps(model, real_powers, times)
            variances, moments, real_powers = -8 * moments[:, 0], moments[:, 1:], real_powers[1:]
            moments = np.maximum(moments, variances[:, None] * real_powers * (real_powers - 1) / 2)
            moments[np.isnan(moments) | ~(times < _explosion_times(model, real_powers))] = np.inf
        # The moments 0 and 1 always give a bound.
        reaches = (moments.reshape(len(times), 2, -1) - LOG_TOLERANCE) / DISTANCES
        left, right = np.minimum(reaches.min(axis=2), -2 * LOG_TOLERANCE).T
        lowest, highest = np.log([smile.strikes[[0, -1]] / smile.forward for smile in self.smiles]).T
        # Jumps are left out here, since they only hasten the decay, and not steadily.
        counts = np.maximum(decay, -variances[:, None] * FREQUENCIES**2 / 2) - np.log(FREQUENCIES) > LOG_TOLERANCE
        last = np.minimum((counts * np.arange(1, len(FREQUENCIES) + 1)).max(axis=1), len(FREQUENCIES) - 1)
        return variances, 2 * math.pi / np.maximum(highest + left, right - lowest), FREQUENCIES[last]

    def _sums(self, terms: Any) -> Floats:
        """Sum each row of `terms` against exp(-i u k), for each quote. The result has a row a quote."""
        sums = []
        for smile, step, start, count in zip(self.smiles, self.steps, self.starts, self.counts, strict=True):
            turns = np.exp(-1j * step * smile.moneyness)
            within = np.vander(turns, BLOCK, increasing=True)
            between = np.vander(within[:, -1] * turns, count // BLOCK, increasing=True)
            blocks = within @ terms[:, start : start + count].reshape(-1, BLOCK).T
            sums.append(np.einsum("qrb,qb->qr", blocks.reshape(len(turns), len(terms), -1), between).real)
        return np.concatenate(sums)

    def gradient(self, names: Sequence[str]) -> Floats:
        """Return the prices' derivatives, with a row for each quote and a column for each named parameter."""
        model, changes = self.model, []
        diffusion = _diffusion(model, self.loadings)
        for name in names:
            bumped = model._replace(**{name: getattr(model, name) + BUMP})
            if name in ("intensity", "mean", "std"):
                changes.append(_jumps(bumped, self.powers, self.times) - self.jumps)
            else:
                loadings = self.loadings if name.endswith("variance") else _loadings(bumped, self.powers, self.times)
                changes.append(_diffusion(bumped, loadings) - diffusion)
        return self._sums(np.array(changes) * self.terms) / -BUMP
