"""The changed copies of a book that its Greeks and other measures are read from."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

from engines.book.gap_premium import without_gaps
from engines.book.reuse.store import BASE, Variant
from engines.book.sell_back import OpenEnds
from engines.book.terms.group import Group
from engines.book.vegas import VegaStencils
from engines.pricing.deterministic import held_to_horizon
from engines.problem.ageing import dated_for_tomorrow
from engines.problem.levels import changes_between

VEGA_TOLERANCE = 1e-6
"""This is the default for a central difference. Its solves err alike: measured, a vega moves by 1e-6 of the spot."""
HELD_TOLERANCE = 1e-6
"""Only the knock probability of that variant is read, and it comes out within 1e-4."""
_Change = Callable[[Group], Group | None]
"""It gives a group as a variant has it, or None for one that the variant leaves out."""


class Variants:
    """Makes each variant of a book once. The store knows a variant by its identity, so a tick then checks nothing."""

    def __init__(self, base: Variant, stencils: VegaStencils) -> None:
        self.base, self.stencils = base, stencils
        self._made: dict[str, tuple[Hashable, Variant]] = {}
        self._open_ends: dict[str, tuple[Variant, OpenEnds]] = {}

    def open_ends(self, variant: Variant, count: int) -> OpenEnds:
        """Gives the variant's rows that can be sold back, among the book's `count`."""
        if variant.name not in self._open_ends or self._open_ends[variant.name][0] is not variant:
            self._open_ends[variant.name] = variant, OpenEnds(variant.groups, count)
        return self._open_ends[variant.name][1]

    def gapless(self) -> Variant:
        """Gives the groups whose value in a market with no gaps needs a solve."""
        return self._variant("gapless", without_gaps, is_gapless=True)

    def held(self) -> Variant:
        """Gives the open-end groups, as they would be if nobody redeemed before the horizon."""
        return self._variant("held", _held, tolerance=HELD_TOLERANCE)

    def bumped(self, vega: str) -> list[tuple[float, Variant]]:
        """Gives the bumped books behind `vega` or `overnight_vega`, each with the weight of its change in price."""
        groups = self.base.groups
        weights = [weight for weight, _ in self.stencils.of(groups[0].problem.model, vega)] if groups else []
        # A one-sided difference reads the prices themselves, so it must be solved as they were.
        tolerance = self.base.tolerance or (None if sum(weights) else VEGA_TOLERANCE)

        def bump(index: int, group: Group) -> Group:
            model = self.stencils.of(group.problem.model, vega)[index][1]
            return replace(group, problem=replace(group.problem, model=model))

        return [
            (weight, self._variant(f"{vega} {index}", partial(bump, index), tolerance=tolerance, like=BASE))
            for index, weight in enumerate(weights)
        ]

    def one_day_on(self, tomorrow: float | None) -> Variant:
        """Gives the book at the position that theta looks to, with that day's levels. None means each group's own."""
        dividends = self.base.groups[0].problem.market.dividends if self.base.groups else ()
        # The levels stay the same until `tomorrow` passes the end of its session or night, or a dividend.
        version = tomorrow and (math.floor(tomorrow), sum(dividend.at <= tomorrow for dividend in dividends))
        return self._variant("tomorrow", partial(_one_day_on, tomorrow), version, like=BASE)

    def _variant(self, name: str, changed: _Change, version: Hashable = None, **settings: Any) -> Variant:
        """Gives the base with changed groups and these fields of `Variant`. A new `version` makes it again."""
        if name not in self._made or self._made[name][0] != version:
            groups = list(filter(None, map(changed, self.base.groups)))
            self._made[name] = version, replace(self.base, name=name, groups=groups, **settings)
        return self._made[name][1]


def _held(group: Group) -> Group | None:
    return replace(group, problem=held_to_horizon(group.problem)) if group.problem.contract.is_open_end else None


def _one_day_on(tomorrow: float | None, group: Group) -> Group:
    problem = group.problem
    later = dated_for_tomorrow(problem, problem.tomorrow if tomorrow is None else tomorrow)
    changes = changes_between(problem.clock, problem.dividends, problem.now, later.now)
    return Group(group.key, later, group.rows.after(problem.contract, changes), group.places)
