"""Prices the rare rows that no mesh can hold, such as one whose level a dividend halves, as single quotes."""

import math
from collections.abc import Hashable

from engines.arrays import Floats
from engines.book.measures import MEASURES, Source
from engines.book.terms.group import member_of
from engines.book.valuation import Valuation
from engines.errors import InputError
from engines.grid.quote import work_of_solve
from engines.methods.options import Options
from engines.pricing.quote import complete, start_quote
from engines.pricing.result import Result

GREEKS = ("delta", "gamma", "vega", "overnight_vega", "theta")
"""A single quote gives these only when it is asked. It gives the other measures among its details."""


class SingleQuotes:
    """Solves each such row on every tick. It remembers the rows that the grid refuses, and does not try them again."""

    def __init__(self) -> None:
        self._refusals: dict[Hashable, InputError] = {}

    def fill(self, columns: dict[str, Floats], valuation: Valuation) -> dict[int, InputError]:
        """Writes the measures of the valuation's unsolved rows into `columns`, and gives the refusals by place."""
        rows, moment, store = valuation.unsolved, valuation.moment, valuation.store
        if sum(work_of_solve(group.problem) for group, _ in rows.values()) > store.allowance.work:
            raise InputError("turbos", "Too much work: this model needs a grid for each row. Split the book.")
        greeks, errors = tuple(name for name in GREEKS if name in columns), {}
        options = Options("grid", tolerance=store.tolerance and store.tolerance * moment.spot)
        for place, (group, row) in rows.items():
            if (key := (place, greeks, bool(valuation.base.is_hit[place]))) in self._refusals:
                errors[place] = self._refusals[key]
                continue
            try:
                result = start_quote(
                    member_of(group, row, moment, valuation.tomorrow), options, greeks, store.allowance
                )
                assert isinstance(result, Result)
                complete(result)
            except InputError as error:
                # A copy, since the error's traceback holds the whole failed solve.
                errors[place] = self._refusals[key] = InputError.of(list(error.faults))
                continue
            found = {"price": result.price, **result.details}
            found |= {name: greek.value for (name, *_), greek in result.greeks.items()}
            found.setdefault("knock_probability_held", found["knock_probability"])
            # A live row that lacks a measure gets NaN, which fails it, and never a quiet zero.
            missing = 0.0 if result.state != "alive" or moment.is_paused else math.nan
            for name, column in columns.items():
                if MEASURES[name].source is Source.SOLVES:
                    column[place] = found.get(name, missing)
        return errors
