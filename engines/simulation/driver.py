"""The one driver: moves a block of paths along the timeline, a leg at a time.

Each leg is a move (`dynamics`), a look at the barriers (`monitors`), and the payment of any hits (`hits`). A path's
value is what its hits paid, plus its weight times the discounted payoff at expiry; the price is the mean of those.

Source: derived above. Test: tests/engines/test_properties.py.
"""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from engines.analytic.fourier import vanilla_value
from engines.arrays import Floats
from engines.interrupts import checkpoint
from engines.problem.contracts import Monitoring
from engines.problem.problem import Problem
from engines.problem.timeline import Timeline, build_timeline
from engines.problem.unwind import through_last_window
from engines.simulation.block import END, KNOCKED, SCRATCH, START, WEIGHT, Block, Layout
from engines.simulation.coupling import CoupledNoise
from engines.simulation.dynamics import DYNAMICS
from engines.simulation.dynamics.black_scholes import BlackScholesDynamics
from engines.simulation.dynamics.gaps import cross_gap
from engines.simulation.dynamics.jumps import JumpProcess
from engines.simulation.expiry import evaluate_payoff, pay, stop_at_expiry
from engines.simulation.fused import FusedWalk
from engines.simulation.gap_loss import GapLossControl
from engines.simulation.hits import HitPayouts
from engines.simulation.monitors.base import Monitor, RunParts
from engines.simulation.noise import Noise
from engines.simulation.scheme import Scheme, Step, steps_of
from engines.simulation.unwinding import UNFINISHED, Unwinding, timeline_after_expiry

MonitorFactory = Callable[[RunParts], Monitor]


@dataclass(frozen=True)
class Recipe:
    """What a method asks of the driver."""

    monitors: tuple[MonitorFactory, ...]
    """One; or two that bound the price, each run on the same draws."""
    bound: str | None = None
    """Which bound is the price: `lower`, `upper` or `average`."""
    halves_legs: bool = False
    splits_legs: bool = False
    """Whether the monitor chooses each path's steps."""
    ignores_fixings: bool = False
    """Whether the monitor stands in for the fixings by shifting a continuous barrier."""
    shares_payoffs: bool = False
    """Whether neighbouring paths swap payoffs, and so make one sample."""
    is_coupled: bool = False
    """Whether the draws are those that a run with `halves_legs` and one without have in common."""
    time_to_barrier: float = math.inf
    """Where it is finite, steps start short and lengthen: see `build_timeline`."""

    def timeline(self, problem: Problem, steps: int) -> Timeline:
        if self.ignores_fixings:
            problem = problem.with_contract(replace(problem.contract, monitoring=Monitoring()))
        if problem.contract.is_unwinding:
            problem = through_last_window(problem)
        return build_timeline(problem, steps, self.halves_legs, self.time_to_barrier)


@dataclass(frozen=True)
class Outcome:
    columns: Floats
    """For each path, its discounted value and then each control, whose mean is zero."""
    knocked: float
    draws: int


class Run:
    """One problem, ready to simulate."""

    def __init__(self, problem: Problem, scheme: Scheme, recipe: Recipe, make_monitor: MonitorFactory) -> None:
        self.problem, self.scheme = problem, scheme
        contract, jumps = problem.contract, problem.model.jumps
        timeline = recipe.timeline(problem, scheme.steps)
        self.discount, legs_to_expiry = timeline.discount, len(timeline)
        if contract.unwind:
            later = timeline_after_expiry(problem, scheme.steps, recipe.halves_legs)
            timeline = Timeline(np.hstack((timeline.table, later.table)))
        self.layout = layout = Layout()
        self.splits_legs = recipe.splits_legs or jumps is not None
        if self.splits_legs:
            layout.carry(START, END)
        self.dynamics = DYNAMICS[problem.model.diffusion.name](problem, layout, self.splits_legs)
        self.jumps = JumpProcess(jumps, layout) if jumps else None
        steps = steps_of(problem, timeline, self.dynamics.spot)
        self.steps, self.steps_after_expiry = steps[:legs_to_expiry], steps[legs_to_expiry:]
        sources = scheme, layout, timeline, self.dynamics.factors
        self.noise = CoupledNoise(*sources, recipe.halves_legs) if recipe.is_coupled else Noise(*sources)
        hits = HitPayouts(problem, self.discount, keeps_control=scheme.control != "none")
        self.monitor = make_monitor(RunParts(problem, layout, self.steps, self.dynamics, self.noise, hits))
        self.unwinding = (
            Unwinding(problem, layout, steps, self.noise, self.dynamics.has_skew) if contract.unwind else None
        )
        self.keeps_dead = contract.knock_in or scheme.control == "vanilla" or self.monitor.keeps_dead
        self.gap_loss = GapLossControl(
            problem, self.steps if contract.turbo and hits.keeps_control else [], self.discount
        )
        has_plain_moves = isinstance(self.dynamics, BlackScholesDynamics) and not (self.splits_legs or self.unwinding)
        is_plain = has_plain_moves and self.noise.is_plain and not recipe.is_coupled
        self.fused = FusedWalk.of(self.steps, self.monitor, self.keeps_dead) if is_plain else None
        self.vanilla_mean = vanilla_value(problem) if scheme.control == "vanilla" else 0.0

    def simulate(self, first_path: int, size: int) -> Outcome:
        """Moves so many paths, from `first_path` on, to their end."""
        checkpoint()
        with closing(Block(self.layout, size)) as block:
            self.noise.start(block, first_path)
            self.dynamics.start(block)
            self.monitor.start(block)
            if self.jumps:
                self.jumps.start(block, self.noise)
            if self.unwinding:
                self.unwinding.start(block)
            if self.fused:
                self.fused.walk(block)
            else:
                self._walk(block, self.steps)
            return self._settle(block)

    def _walk(self, block: Block, steps: list[Step]) -> None:
        for step in steps:
            if not block.size:
                return
            checkpoint()
            self.noise.start_leg(step)
            if step.leg.is_gap:
                self._cross_gap(block, step)
            elif self.splits_legs:
                self._diffuse_in_pieces(block, step)
            else:
                self._diffuse(block, step)
            self._finish_leg(block, step)

    def _finish_leg(self, block: Block, step: Step) -> None:
        self._check(block, step, self.monitor.finish_leg, step.is_checked)
        if self.unwinding:
            self.unwinding.finish_leg(block, step)
        if not self.keeps_dead and (step.is_watched or step.is_checked):
            block.retire_dead(UNFINISHED if self.unwinding else WEIGHT)

    def _check(self, block: Block, step: Step, look: Callable[[Block, Step], None], may_hit: bool = True) -> None:
        """Has the monitor look at the spot itself, and opens a window for any hit that it finds."""
        if self.unwinding and may_hit:
            self.unwinding.before_monitor(block)
        look(block, step)
        if self.unwinding and may_hit:
            self.unwinding.after_check(block, step)

    def _cross_gap(self, block: Block, step: Step) -> None:
        self.gap_loss.add_expected(block, step)
        cross_gap(block, step, self.noise)
        self.gap_loss.remove_realised(block, step)

    def _diffuse(self, block: Block, step: Step) -> None:
        self.dynamics.advance(block, step, self.noise)
        if self.unwinding:
            self.unwinding.before_monitor(block)
        if step.is_watched:
            self.monitor.watch(block, step)
        if self.unwinding:
            self.unwinding.after_diffusion(block, step)

    def _diffuse_in_pieces(self, block: Block, step: Step) -> None:
        """Each path goes as far as its next jump, or its monitor, allows; those left short go again."""
        while block.active:
            checkpoint()
            self.monitor.shorten_step(block, step)
            if self.jumps:
                self.jumps.shorten_step(block, step)
            self._diffuse(block, step)
            self.noise.in_step = False
            block.focus_on_unfinished(self.keeps_dead or self.unwinding is not None)
            if self.jumps and block.active:
                self._jump(block, step, self.jumps)
            block[START][:] = block[END]
            block[END][:] = 1.0
        self.noise.in_step = True
        block.active = block.size
        block[START][:], block[END][:] = 0.0, 1.0

    def _jump(self, block: Block, step: Step, jumps: JumpProcess) -> None:
        self.gap_loss.add_expected(block, step)
        jumps.jump(block, self.noise)
        self.gap_loss.remove_realised(block, step)
        jumps.renew(block, self.noise)
        if step.is_watched:
            self._check(block, step, self.monitor.after_jump)
            block.focus_on_unfinished(self.keeps_dead or self.unwinding is not None)

    def _settle(self, block: Block) -> Outcome:
        contract, scheme, last = self.problem.contract, self.scheme, self.steps[-1]
        payoff, state, live = contract.payoff, block.state, block.size
        stop_at_expiry(state, live, last.deflator * math.exp(-last.leg.carry) / last.leg.dividend_keep)
        if contract.basket:
            block[SCRATCH][:] = contract.basket.underlying(self.dynamics.asset_spots(block))
        evaluate_payoff(
            state, live, payoff.side, last.leg.strike, self.discount * payoff.slope, self.discount * payoff.cash
        )
        controls = []
        if scheme.control == "vanilla":
            controls.append(
                block.in_starting_order((block[WEIGHT] + block[KNOCKED]) * block[SCRATCH]) - self.vanilla_mean
            )
        self.monitor.review_payoffs(block)
        if not contract.is_unwinding:
            pay(state, live, contract.knock_in, self.discount * max(contract.rebates))
        survivals = block.in_starting_order(block[WEIGHT]) if scheme.control != "none" and scheme.drift else None
        if self.steps_after_expiry:
            block[WEIGHT][:] = 0.0
            self._walk(block, self.steps_after_expiry)
        block.retire_all()
        values, stopped_spots, knocked = block.results.T
        if survivals is not None:
            controls.append(knocked + survivals - 1)
        columns = np.array([values, stopped_spots, *controls] if scheme.control != "none" else [values])
        columns[0] *= contract.scale
        return Outcome(columns, float(knocked.sum()), block.draws)
