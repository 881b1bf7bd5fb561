"""A method's options, and the limits on what it may spend."""

from typing import Literal, NamedTuple

Bias = Literal["none", "discretisation", "approximation", "inconsistent"]
SIMULATION_OPTIONS = (
    "paths",
    "target_std_error",
    "time_budget_ms",
    "seed",
    "steps",
    "antithetic",
    "sampler",
    "importance_sampling",
    "control",
)


class Options(NamedTuple):
    """A request's choice of method, and its options. None means not given."""

    name: str = "auto"
    paths: int | None = None
    target_std_error: float | None = None
    time_budget_ms: float | None = None
    seed: int | None = None
    steps: int | None = None
    antithetic: bool | None = None
    sampler: str | None = None
    importance_sampling: bool | None = None
    control: str | None = None
    shift: str | None = None
    mode: str | None = None
    tolerance: float | None = None
    trigger: str | None = None
    bound: str | None = None
    min_step_seconds: float | None = None

    def given(self) -> dict[str, object]:
        return {name: value for name, value in zip(self._fields, self, strict=True) if value is not None}


class Allowance(NamedTuple):
    """The most that one request may spend. `work` is in simulated path-steps."""

    paths: int
    steps: int
    work: float
    grid_nodes: int
