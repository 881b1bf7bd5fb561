"""Rostan, Rostan and Racicot's PMC: one path's survival is paid another path's payoff.

Source: their paper, on which docs/methods.md comments. Test: tests/engines/test_catalog.py.
"""

import numpy as np

from engines.simulation.block import LOG_SPOT, PATH, SCRATCH, Block
from engines.simulation.monitors.steps import StepMonitor


class ProbabilisticMonitor(StepMonitor):
    """Treats survival and payoff as independent. That is the method, and the reason that it is wrong."""

    keeps_dead = True

    def review_payoffs(self, block: Block) -> None:
        problem, payoffs = self.stages.problem, block[SCRATCH]
        if not problem.contract.knock_in:
            # The paper's filter: a payoff beyond the barrier cannot belong to a survivor.
            legs = [step.leg for step in self.stages.steps if step.is_watched or step.is_checked]
            for leg in legs[-1:]:
                ends = block[LOG_SPOT]
                inside = (ends > max(leg.lower_end, leg.lower_check)) & (ends < min(leg.upper_end, leg.upper_check))
                payoffs = payoffs * inside
        partners = block[PATH].astype(np.int64) ^ (2 if self.noise.antithetic else 1)
        block[SCRATCH][:] = block.in_starting_order(payoffs)[partners]
