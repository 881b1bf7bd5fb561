"""Several barriers, each on one asset or on a weighted basket.

Each barrier is watched alone, a basket as a half-space with the basket's own local volatility. The
joint law of several crossings has no closed form, so their probabilities give bounds.

Source: Gobet (2009), section 1. Test: tests/engines/test_models.py.
"""

import math

import numpy as np

from engines.arrays import Floats
from engines.interrupts import checkpoint
from engines.problem.contracts import BasketBarrier
from engines.simulation.block import HIT_TIME, LOG_SPOT, LOWER_SHARE, PREVIOUS, STRIDE, UPPER_SHARE, VARIANCE, Block
from engines.simulation.dynamics.correlated import CorrelatedDynamics, log_basket
from engines.simulation.hits import LogBarrier
from engines.simulation.monitors.base import Monitor, RunParts
from engines.simulation.monitors.crossing import cross, sample_shares
from engines.simulation.monitors.shifted import Shift
from engines.simulation.scheme import Step


class _Watched:
    """One barrier, and the rows that remember its underlying's last level and annual variance."""

    def __init__(self, barrier: BasketBarrier, dynamics: CorrelatedDynamics, stages: RunParts) -> None:
        self.dynamics, self.weights = dynamics, np.array(barrier.weights)
        self.lower, self.upper = math.log(barrier.lower) if barrier.lower else -math.inf, math.log(barrier.upper)
        self.held = np.flatnonzero(self.weights)
        self.loadings = (dynamics.loadings[self.held] * self.weights[self.held, None]).T.copy()
        self.initial_level = math.log(self.weights @ dynamics.initial)
        self.initial_variance = float(self._variances(dynamics.initial[self.held, None])[0])
        self.is_basket = len(self.held) > 1
        self.variance_row = stages.layout.allocate(carried=self.is_basket)
        self.level_row = stages.layout.allocate(carried=True)

    def _variances(self, spots: Floats) -> Floats:
        exposures = self.loadings @ spots
        return np.asarray(np.einsum("fp,fp->p", exposures, exposures) / (self.weights[self.held] @ spots + 1e-150) ** 2)

    def start(self, block: Block) -> None:
        block[self.level_row][:], block[self.variance_row][:] = self.initial_level, self.initial_variance

    def load(self, block: Block, duration: float, needs_variance: bool) -> None:
        """Puts this barrier's step into the rows that the one-asset kernels read."""
        dynamics = self.dynamics
        if self.is_basket:
            log_basket(block.state, block.active, dynamics.spots, self.weights)
        else:
            asset = int(self.held[0])
            np.add(block[dynamics.log_spots + asset * STRIDE], math.log(self.weights[asset]), out=block[LOG_SPOT])
        if needs_variance:
            block[PREVIOUS][:], block[self.level_row][:] = block[self.level_row], block[LOG_SPOT]
            np.multiply(block[self.variance_row], duration, out=block[VARIANCE])
            if self.is_basket:
                block[self.variance_row][:] = self._variances(block.rows(dynamics.spots, dynamics.assets)[self.held])

    def lines(self, shift: Shift | None, duration: float) -> tuple[LogBarrier, LogBarrier]:
        if shift is None:
            return LogBarrier(self.lower), LogBarrier(self.upper)
        terms = math.sqrt(self.initial_variance), duration
        below, above = (shift.inward(level - self.initial_level, *terms) for level in (self.lower, self.upper))
        return LogBarrier(self.lower, shift=below), LogBarrier(self.upper, shift=-above)


class BasketMonitor(Monitor):
    """Watches a basket's barriers. `max_hits` takes the bound on which the contract is hit most often."""

    def __init__(
        self, stages: RunParts, bridges: bool, max_hits: bool = True, samples: bool = False, shift: Shift | None = None
    ) -> None:
        super().__init__(stages)
        basket, dynamics = stages.problem.contract.basket, stages.dynamics
        assert basket is not None and isinstance(dynamics, CorrelatedDynamics)
        self.dynamics, self.allowed_hits = dynamics, basket.allowed_hits
        self.bridges, self.max_hits, self.samples, self.shift = bridges, max_hits, samples, shift
        self.barriers = [_Watched(barrier, dynamics, stages) for barrier in basket.barriers]
        self.chances = stages.layout.allocate(len(self.barriers), carried=self.allowed_hits > 0)
        self.hit_so_far = stages.layout.allocate(carried=True)

    def start(self, block: Block) -> None:
        block.rows(self.chances, len(self.barriers))[:] = 0.0
        block[self.hit_so_far][:] = 0.0
        for barrier in self.barriers:
            barrier.start(block)

    def finish_leg(self, block: Block, step: Step) -> None:
        bridged = self.bridges and step.is_watched
        needs_variance = self.bridges or self.shift is not None
        if not (step.is_watched or step.is_checked or needs_variance):
            return
        for barrier, chances in zip(self.barriers, block.rows(self.chances, len(self.barriers)), strict=True):
            checkpoint()
            barrier.load(block, step.leg.duration, needs_variance)
            if step.is_watched or step.is_checked:
                lines = barrier.lines(self.shift if step.is_watched else None, step.leg.duration)
                chance = self._crossing(block, *lines) if bridged else self._beyond(block, *lines)
                chances[:] = chances + (1 - chances) * chance if self.allowed_hits else chance
        self.dynamics.restore_control(block)
        if step.is_watched or step.is_checked:
            self._settle(block, step, bridged)

    def _crossing(self, block: Block, lower: LogBarrier, upper: LogBarrier) -> Floats:
        cross(block, lower, upper)
        if math.isfinite(upper.start - lower.start):
            return np.minimum(block[LOWER_SHARE] + block[UPPER_SHARE], 1.0)
        return block[LOWER_SHARE if math.isfinite(lower.start) else UPPER_SHARE]

    def _beyond(self, block: Block, lower: LogBarrier, upper: LogBarrier) -> Floats:
        std_devs = np.sqrt(block[VARIANCE]) if lower.shift or upper.shift else 0.0
        levels = block[LOG_SPOT]
        return 1.0 * (
            (levels <= lower.start + lower.shift * std_devs) | (levels >= upper.start + upper.shift * std_devs)
        )

    def _settle(self, block: Block, step: Step, bridged: bool) -> None:
        chances = block.rows(self.chances, len(self.barriers))
        if not self.allowed_hits:
            # Frechet's bounds, step by step (Gobet 2009, equation 11).
            block[LOWER_SHARE][:] = np.minimum(chances.sum(axis=0), 1.0) if self.max_hits else chances.max(axis=0)
        else:
            before = block[self.hit_so_far]
            after = self._too_many(chances) if self.bridges else 1.0 * (chances.sum(axis=0) > self.allowed_hits)
            block[LOWER_SHARE][:] = np.where(
                after < 1, np.maximum(after - before, 0) / np.maximum(1 - before, 1e-300), 1
            )
            before[:] = np.maximum(after, before)
        block[UPPER_SHARE][:], block[HIT_TIME][:] = 0.0, 0.5 if step.is_watched else 1.0
        if bridged and self.samples:
            self.noise.uniforms(block)
            sample_shares(block.state, block.active)
        self.hits.settle_shares(block, step)

    def _too_many(self, chances: Floats) -> Floats:
        """Bounds on the chance of more than k hits, from each barrier's own chance so far."""
        allowed, ordered = self.allowed_hits, np.sort(chances, axis=0)[::-1]
        if self.max_hits:
            bounds = [ordered[sure:].sum(axis=0) / (allowed + 1 - sure) for sure in range(allowed + 1)]
            return np.minimum(np.min(bounds, axis=0), 1.0)
        extra = np.arange(1, len(ordered) - allowed + 1)[:, None]
        return np.asarray(((np.cumsum(ordered, axis=0)[allowed:] - allowed) / extra).max(axis=0, initial=0.0))
