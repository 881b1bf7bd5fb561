"""The terms that differ from row to row, among Turbos that share their dates and their rules."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from engines.arrays import Flags, Floats, Integers
from engines.problem.contracts import Contract
from engines.problem.curve import Curve
from engines.problem.levels import Changes, Levels, Rules, levels_after


class Rows(NamedTuple):
    """The terms of some Turbos, as one array a term. Amounts are per unit of the underlying, and a long's side is 1."""

    sides: Floats
    strikes: Floats
    barriers: Floats
    floors: Floats
    financing_rates: Floats
    reset_buffers: Floats

    def take(self, which: Integers | Flags) -> "Rows":
        """Gives the rows that these places or flags pick."""
        return Rows(*(column[which] for column in self))

    @classmethod
    def concat(cls, parts: "list[Rows]") -> "Rows":
        """Gives all these rows, one part after another."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def rules(self, contract: Contract) -> Rules:
        """Gives the rules by which these rows' levels move, with those that they share taken from the contract."""
        by_row = {"sides": self.sides, "financing_rates": self.financing_rates, "reset_buffers": self.reset_buffers}
        return Rules.of(contract)._replace(**by_row)

    @property
    def levels(self) -> Levels:
        return Levels(self.strikes, self.barriers)

    def with_levels(self, levels: Levels) -> "Rows":
        """Gives the same rows with other strikes and barriers."""
        return self._replace(strikes=levels.strikes, barriers=levels.barriers)

    def after(self, contract: Contract, changes: Changes) -> "Rows":
        """Gives the rows with the levels that some nights and dividends leave, under the contract's rules."""
        return self.with_levels(levels_after(self.levels, self.rules(contract), changes))

    def contract_of(self, sample: Contract, row: int) -> Contract:
        """Gives one row as a contract, per unit, under the sample's dates and rules."""
        assert sample.turbo is not None
        side, strike, level, floor, rate, buffer = (float(column[row]) for column in self)
        barrier, reset = replace(sample.barriers[0], level=Curve.flat(level), rebate=floor), sample.turbo.reset
        return replace(
            sample,
            payoff=replace(sample.payoff, side=side, slope=side, strike=strike),
            lower=barrier if side > 0 else None,
            upper=barrier if side < 0 else None,
            turbo=replace(sample.turbo, financing_rate=rate, reset=reset and reset._replace(buffer=buffer)),
        )

    def equals(self, other: "Rows") -> bool:
        """Says whether both have exactly the same terms, in the same order."""
        return all(ours is theirs or np.array_equal(ours, theirs) for ours, theirs in zip(self, other, strict=True))
