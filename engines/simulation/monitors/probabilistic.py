"""Rostan, Rostan and Racicot's PMC: one path's survival is paid another path's payoff."""

import numpy as np

from engines.arrays import Floats
from engines.simulation.block import LOG_SPOT, PATH, Block
from engines.simulation.monitors.steps import StepMonitor


class ProbabilisticMonitor(StepMonitor):
    """Treating survival and payoff as independent is the method, and the reason that it is wrong."""

    keeps_dead = True

    def payoffs(self, block: Block, payoffs: Floats) -> Floats:
        problem = self.stages.problem
        if not problem.contract.knock_in:
            # The paper's filter: a payoff beyond the barrier cannot belong to a survivor.
            legs = [step.leg for step in self.stages.steps if step.is_watched or step.is_checked]
            for leg in legs[-1:]:
                ends = block[LOG_SPOT]
                inside = (ends > max(leg.lower_end, leg.lower_check)) & (ends < min(leg.upper_end, leg.upper_check))
                payoffs = payoffs * inside
        order = block[PATH].astype(np.int64)
        by_path = np.empty_like(payoffs)
        by_path[order] = payoffs
        return by_path[order ^ (2 if self.noise.antithetic else 1)]
