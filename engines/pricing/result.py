"""A priced contract."""

from dataclasses import dataclass, field
from typing import NamedTuple

from engines.errors import Notice
from engines.methods.options import Bias, Options
from engines.problem.status import State


class Sensitivity(NamedTuple):
    value: float
    std_error: float = 0.0


GreekKey = tuple[str, int | None]
"""A Greek's name, and its asset where there is one for each."""


@dataclass
class Result:
    """A price with its error, its bias, its Greeks and its details."""

    options: Options
    state: State
    bias: Bias = "none"
    price: float = 0.0
    std_error: float = 0.0
    half_width: float = 0.0
    paths: int = 0
    random_variables: int = 0
    numerical_error: float | None = None
    exposure: float = 0.0
    """What a Turbo's share of the underlying costs."""
    is_gapless: bool = False
    """Whether the price, once it is known, is also the continuous price."""
    greeks: dict[GreekKey, Sensitivity] = field(default_factory=dict)
    details: dict[str, float] = field(default_factory=dict)
    unwind_ends: float | None = None
    """The position at which a running window ends."""
    times: dict[str, str] = field(default_factory=dict)
    """Details that are timestamps, which the caller words: the engines know no dates."""
    notices: list[Notice] = field(default_factory=list)

    @property
    def draws_per_path(self) -> float:
        return self.random_variables / self.paths if self.paths else 0.0
