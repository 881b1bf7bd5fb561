"""Heston, by Andersen's quadratic-exponential scheme with its martingale correction.

    dS / S = carry dt + sqrt(v) dW,    dv = k (long_run - v) dt + e sqrt(v) dB,    dW dB = r dt

The next variance v' matches the true mean and variance: as a scaled square of a normal where it is far
from zero, as a mass at zero with an exponential tail where it is not. So the Feller condition may fail.
Over a step of length h, with Z an independent normal and x the log spot,

    x' = x + carry h + c + (r / e (1 + k h / 2) - h / 4) v' + sqrt((1 - r^2) h (v + v') / 2) Z

and c, which depends on v alone, is whatever makes the forward exact.

Source: Andersen's scheme, as set out above. Test: tests/engines/test_models.py.
"""

import math
from dataclasses import dataclass, replace

from engines.arrays import Floats
from engines.compiled import kernel
from engines.numerics.elementary import exp, log
from engines.problem.curve import Curve
from engines.problem.models import Diffusion, VarianceFactor
from engines.problem.problem import Problem
from engines.simulation.block import (
    END,
    LOG_SPOT,
    MODEL_STATE,
    PREVIOUS,
    SECOND_NORMAL,
    START,
    UNIFORM,
    VARIANCE,
    VARIANCE_SLOPE,
    Block,
    Layout,
    unsigned,
)
from engines.simulation.dynamics.base import Dynamics, bounded_steps
from engines.simulation.noise import Noise
from engines.simulation.scheme import Step

SMALL_PULL = 1e-4
"""Under this k h, 1 - exp(-k h) loses digits, and three terms of its series hold thirteen."""
MIN_MEAN, MIN_SPREAD = 1e-100, 1e-40
"""The scheme divides by both, and squares the first. These stand in for a variance or a vol of vol of zero."""
MIN_DAMPING = 1e-12
"""At zero the moment behind the martingale correction ceases to exist."""
SWITCH = 1.5
"""Of the variance of v' over its mean squared. The square serves up to 2 and the tail from 1: Andersen's choice."""
MIN_VOL_OF_VOL = 1e-7
"""The step divides by it. Here the rounding of that and the difference from zero are both negligible."""
MIN_STEPS_A_YEAR, STEPS_PER_REVERSION, STEPS_PER_ROUGHNESS = 64.0, 8.0, 12.0
"""Default steps keep k h under an eighth, and e^2 h under a twelfth of the typical variance."""
MIN_TYPICAL_VARIANCE = 0.01
"""Keeps that rule from asking for endless steps where there is hardly any variance to get wrong."""
HIGHEST_STDS, EXTREME_STDS = 5.5, 2.5
"""Of the volatility: where a mesh of variances ends, and what a path that goes far averages."""


@kernel
def _advance(
    state: Floats,
    size: int,
    shocks: int,
    growth: float,
    duration: float,
    reversion: float,
    long_run: float,
    vol_of_vol: float,
    correlation: float,
) -> None:
    leverage = correlation / vol_of_vol
    for path in range(size):
        share = state[END + path] - state[START + path]
        time, variance = duration * share, state[MODEL_STATE + path]
        pull = reversion * time
        decay = exp(-pull)
        reverted_time = time * (1.0 - pull * (0.5 - pull / 6.0)) if pull < SMALL_PULL else (1.0 - decay) / reversion
        inflow = long_run * reversion * reverted_time
        mean = max(variance * decay + inflow, MIN_MEAN)
        spread = max(vol_of_vol**2 * reverted_time * (variance * decay + 0.5 * inflow) / (mean * mean), MIN_SPREAD)
        independent = 0.5 * time * (1.0 - correlation**2)
        loading = leverage * (1.0 + 0.5 * pull) - 0.25 * time
        power = loading + 0.5 * independent

        inverse = 2.0 / min(spread, SWITCH)
        centre = inverse - 1.0 + math.sqrt(inverse * (inverse - 1.0))
        scale = mean / (1.0 + centre)
        squared = scale * (math.sqrt(centre) + state[SECOND_NORMAL + path]) ** 2
        damping = max(1.0 - 2.0 * power * scale, MIN_DAMPING)

        positive = 2.0 / (spread + 1.0)
        tail_mean = 0.5 * mean * (spread + 1.0)
        tailed = tail_mean * max(log(positive / state[UNIFORM + path]), 0.0)

        is_square = spread <= SWITCH
        following = squared if is_square else tailed
        moment = damping if is_square else 1.0 - positive + positive / max(1.0 - power * tail_mean, MIN_DAMPING)
        log_moment = power * centre * scale / damping - 0.5 * log(moment) if is_square else log(moment)
        shock = math.sqrt(independent * (variance + following)) * state[unsigned(shocks + path)]
        state[PREVIOUS + path] = state[LOG_SPOT + path]
        state[LOG_SPOT + path] += (
            growth * share + loading * following - log_moment - 0.5 * independent * variance + shock
        )
        state[VARIANCE + path] = 0.5 * (variance + following) * duration
        state[VARIANCE_SLOPE + path] = correlation * vol_of_vol * duration
        state[MODEL_STATE + path] = following


@dataclass(frozen=True)
class Heston(Diffusion, VarianceFactor):
    name = "heston"
    has_equation = True
    initial_variance: float
    mean_reversion: float
    long_run_variance: float
    vol_of_vol: float
    correlation: float

    def typical_volatility(self, spot: float) -> Curve:
        return Curve.flat(math.sqrt((self.initial_variance + self.long_run_variance) / 2))

    def lowest_volatility(self) -> float:
        return math.sqrt(min(self.initial_variance, self.long_run_variance))

    def shifted(self, amount: float, asset: int) -> Diffusion:
        return replace(
            self,
            initial_variance=(math.sqrt(self.initial_variance) + amount) ** 2,
            long_run_variance=(math.sqrt(self.long_run_variance) + amount) ** 2,
        )

    def local_volatilities(self, spots: Floats, years: float, position: float) -> float:
        return 1.0

    def variance_factor(self) -> VarianceFactor:
        return self

    def extreme_volatility(self, spot: float, years: float) -> float:
        return self._volatility_after(years, EXTREME_STDS)

    @property
    def initial(self) -> float:
        return self.initial_variance

    def coefficients(self, variances: Floats) -> tuple[Floats, Floats, Floats]:
        drifts = self.mean_reversion * (self.long_run_variance - variances)
        return drifts, self.vol_of_vol**2 * variances, self.correlation * self.vol_of_vol * variances

    def mean(self, years: float) -> float:
        return self.long_run_variance + (self.initial_variance - self.long_run_variance) * self._memory(years)

    def highest(self, years: float) -> float:
        return self._volatility_after(years, HIGHEST_STDS) ** 2

    def _memory(self, years: float) -> float:
        """The share of a shock to the variance that is left, on average over that time."""
        pull = self.mean_reversion * years
        return -math.expm1(-pull) / pull if pull else 1.0

    def _volatility_after(self, years: float, std_devs: float) -> float:
        """The root of the variance is near normal in its upper tail, with a volatility of half `vol_of_vol`."""
        rise = max(self.long_run_variance - self.initial_variance, 0.0) * -math.expm1(-self.mean_reversion * years)
        spread = self.vol_of_vol / 2 * math.sqrt(years * self._memory(years))
        return math.sqrt(self.initial_variance + rise) + std_devs * spread


class HestonDynamics(Dynamics[Heston]):
    diffusion = Heston
    has_skew = True

    def __init__(self, problem: Problem, layout: Layout, splits_legs: bool) -> None:
        super().__init__(problem, layout, splits_legs)
        model = self.model
        self.initial_variance = model.initial_variance
        self.initial_volatility = math.sqrt(model.initial_variance)
        vol_of_vol = max(model.vol_of_vol, MIN_VOL_OF_VOL)
        self.parameters = model.mean_reversion, model.long_run_variance, vol_of_vol, model.correlation
        layout.carry(MODEL_STATE)

    @classmethod
    def min_steps(cls, problem: Problem) -> int:
        """Bounds the steps' length: with a positive correlation, long ones lack a moment that the correction needs."""
        model = cls.model_of(problem)
        rate = max(2 * model.vol_of_vol * model.correlation, model.mean_reversion) if model.correlation > 0 else 0.0
        return max(math.ceil(problem.life * rate), 1)

    @classmethod
    def default_steps(cls, problem: Problem) -> int:
        model = cls.model_of(problem)
        typical_variance = max((model.initial_variance + model.long_run_variance) / 2, MIN_TYPICAL_VARIANCE)
        a_year = max(
            MIN_STEPS_A_YEAR,
            STEPS_PER_REVERSION * model.mean_reversion,
            STEPS_PER_ROUGHNESS * model.vol_of_vol**2 / typical_variance,
        )
        return bounded_steps(problem.life * a_year)

    @classmethod
    def step_cost(cls, problem: Problem) -> float:
        return 3.0

    def start(self, block: Block) -> None:
        super().start(block)
        block[MODEL_STATE][:] = self.initial_variance

    def prepare(self, block: Block, step: Step) -> None:
        block[VARIANCE][:] = block[MODEL_STATE] * step.leg.duration

    def advance(self, block: Block, step: Step, noise: Noise) -> None:
        noise.normal_or_uniform(block)
        shocks = noise.shocks(block, step.number)
        _advance(block.state, block.active, shocks, step.growth, step.leg.duration, *self.parameters)
