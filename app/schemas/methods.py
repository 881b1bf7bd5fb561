"""Methods on the wire. Which option belongs to which method is the catalog's business."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from app.schemas.base import OMITTED, WHOLE, Count, Schema
from engines.catalog import AUTO, METHODS
from engines.methods.options import Bias

if TYPE_CHECKING:
    MethodName = str
else:
    MethodName = Literal[(AUTO, *METHODS)]


class MethodChoice(Schema):
    name: MethodName = AUTO
    """`auto` is the fastest method that prices the request without bias, else the least biased. Given a simulation's
    options, it prefers a simulation to `finite_difference`."""
    paths: Annotated[int, Field(ge=2), WHOLE] | None = OMITTED
    """Simulations: number of paths; 100,000 by default. Rounded up to whole antithetic pairs."""
    target_std_error: Annotated[float, Field(ge=1e-100, le=1e100)] | None = OMITTED
    """Simulations: run until the standard error, in the price's unit, is this small. In place of `paths`."""
    time_budget_ms: Annotated[float, Field(gt=0, le=1e9)] | None = OMITTED
    """Simulations: stop after about this many milliseconds. Alone, it runs for that long."""
    seed: Annotated[int, Field(ge=0, lt=2**64), WHOLE] | None = OMITTED
    """Simulations: a whole number that fixes the digits; random by default."""
    steps: Count | None = OMITTED
    """Simulations: number of steps; nights, fixings and dividends add their own. By default, what the error needs."""
    antithetic: bool | None = OMITTED
    """Simulations: pair each path with its mirror image; false by default."""
    sampler: Literal["pseudo", "sobol"] | None = OMITTED
    """Simulations: pseudo-random numbers (the default), or scrambled Sobol points."""
    importance_sampling: bool | None = OMITTED
    """Simulations: drift toward the paths that pay; false by default, but `auto` uses it for rare payoffs."""
    control: Literal["auto", "none", "loan_parity", "vanilla"] | None = OMITTED
    """Simulations: the control variate; `auto` by default. It never changes what a method converges to."""
    shift: Literal["abast", "bast"] | None = OMITTED
    """`closed_form`, `barrier_shift`: the continuity correction; `abast` by default."""
    mode: Literal["c2d", "d2c", "d2d"] | None = OMITTED
    """`barrier_shift`: the contract's monitoring (continuous or discrete) to the simulation's."""
    tolerance: Annotated[float, Field(gt=0, le=1e100)] | None = OMITTED
    """`grid`, `finite_difference`: the error to stay under, in the price's unit. By default, of the spot per unit: 1e-8
    for `grid`, and 1e-5 for `finite_difference` (3e-5 under Heston)."""
    trigger: Literal["weight", "sample"] | None = OMITTED
    """`brownian_bridge`: carry a crossing as a weight (the default), or draw it."""
    bound: Literal["lower", "upper", "average"] | None = OMITTED
    """`brownian_bridge` with several barriers: which bound is the price; `average` by default."""
    min_step_seconds: Annotated[float, Field(ge=1e-5, le=1e9)] | None = OMITTED
    """`adaptive_step`: the shortest step, in seconds; 0.01 by default."""


class MethodDescription(Schema):
    name: str
    """What to put in `method.name`."""
    summary: str
    """What the method does."""
    contracts: list[str]
    """The contract types that it takes. A 422 names any feature of one that it cannot model."""
    models: list[str]
    """The model types that it takes."""
    options: list[str]
    """The fields of `method` that it takes."""
    bias: Bias
    """For a continuous barrier under Black-Scholes; each quote states its own."""


class MethodList(Schema):
    methods: list[MethodDescription]
    """`auto`, then the others in the order that `auto` prefers them."""
