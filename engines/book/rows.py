"""The terms that differ from row to row, among Turbos that share their dates and their rules."""

from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.problem.contracts import Contract
from engines.problem.levels import Changes, Levels, Rules, levels_after


class Rows(NamedTuple):
    """Amounts are per unit of the underlying."""

    sides: Floats
    strikes: Floats
    barriers: Floats
    floors: Floats
    financing_rates: Floats
    reset_buffers: Floats

    def take(self, which: Integers | Flags) -> "Rows":
        return Rows(*(column[which] for column in self))

    def rules(self, contract: Contract) -> Rules:
        own = {"sides": self.sides, "financing_rates": self.financing_rates, "reset_buffers": self.reset_buffers}
        return Rules.of(contract)._replace(**own)

    def after(self, contract: Contract, changes: Changes) -> "Rows":
        """With the levels that some nights and dividends leave, under the contract's rules."""
        strikes, barriers = levels_after(Levels(self.strikes, self.barriers), self.rules(contract), changes)
        return self._replace(strikes=strikes, barriers=barriers)

    def equals(self, other: "Rows") -> bool:
        return all(ours is theirs or np.array_equal(ours, theirs) for ours, theirs in zip(self, other, strict=True))
