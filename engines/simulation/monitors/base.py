"""What the driver needs of a monitor."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from engines.problem.problem import Problem
from engines.simulation.block import Block, Layout
from engines.simulation.dynamics.base import Dynamics
from engines.simulation.hits import HitPayouts, lines_of
from engines.simulation.noise import Noise
from engines.simulation.scheme import Step


@dataclass(frozen=True)
class RunParts:
    """The parts of a run that a monitor works with."""

    problem: Problem
    layout: Layout
    steps: list[Step]
    dynamics: Dynamics[Any]
    noise: Noise
    hits: HitPayouts


class PlainTouch(NamedTuple):
    """One barrier over a whole leg, with one variance for all paths and nothing that depends on a touch's time."""

    side: float
    start: float
    end: float
    exponent_scale: float
    """-2 over the variance."""
    value: float
    control: float
    deflator: float
    """A touch adds `value` to VALUE, and `control + deflator * spot` to CONTROL, the spot being the step's last."""


class PlainLook(NamedTuple):
    """All that a monitor does on a leg, as data."""

    touch: PlainTouch | None
    lower: float
    upper: float
    """The log levels that it checks at the end."""


class Monitor:
    """By default a monitor sees jumps, opens and fixings; subclasses say what it sees of the diffusion."""

    keeps_dead = False
    """Whether paths must run on after a knock-out."""

    def __init__(self, stages: RunParts) -> None:
        self.stages, self.noise, self.hits = stages, stages.noise, stages.hits
        self.has_skew = stages.dynamics.has_skew

    def start(self, block: Block) -> None:
        """Sets up the monitor's rows in a new block."""

    def shorten_step(self, block: Block, step: Step) -> None:
        """Lets a method that splits legs pull END in."""

    def watch(self, block: Block, step: Step) -> None:
        """Looks for hits, once the paths have diffused from PREVIOUS to LOG_SPOT on a watched leg."""

    def after_jump(self, block: Block, step: Step) -> None:
        self.hits.check_lines(block, step, *lines_of(step))

    def finish_leg(self, block: Block, step: Step) -> None:
        if step.is_checked:
            self.hits.check(block, step, step.leg.lower_check, step.leg.upper_check)

    def plain_look(self, step: Step) -> PlainLook | None:
        """Gives `watch` and `finish_leg` as data, if they are that simple, so that `fused` can do without them."""
        return None

    def review_payoffs(self, block: Block) -> None:
        """Lets the monitor change each path's payoff, which is in SCRATCH, before it is paid."""
