"""Plans a simulation, and reads a result from the moments of its chunks."""

import math
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from engines.analytic.fourier import has_exact_vanilla
from engines.errors import InputError, Notice
from engines.methods.base import Simulation
from engines.methods.options import Allowance, Options
from engines.pricing.discretisation import BiasEstimate, Discretisation, discretisation_of
from engines.pricing.greeks import Bumps, greek_keys
from engines.pricing.result import GreekKey, Result, Sensitivity
from engines.pricing.steps import first_steps
from engines.problem.problem import Problem
from engines.problem.returns import cumulant
from engines.problem.status import Status
from engines.problem.timeline import Timeline, build_timeline
from engines.simulation.dynamics import DYNAMICS
from engines.simulation.importance import choose_drift
from engines.simulation.moments import Moments
from engines.simulation.plan import Plan
from engines.simulation.rarity import unseen_outcome
from engines.simulation.scheme import Scheme

DEFAULT_PATHS = 100_000
RARE_DRIFT = 2.5
"""`auto` turns importance sampling on if the paths that pay lie this many standard deviations out."""
STEPS_PER_JUMP = 4
"""What a jump costs: its draws, and the extra piece of a step."""
HEAVY_VARIANCE = 6.0
"""Of the log spot. Beyond it the paths that carry a call's variance are too rare for a default run to meet."""
RARE_SHARE = 0.1
"""A run is warned of when the allowance for unseen outcomes is more than this share of its variance."""


@dataclass(frozen=True)
class Pending:
    """A quote that waits for its chunks."""

    plan: Plan
    greeks: tuple[GreekKey, ...]
    draft: Result
    work_per_path: float
    discretisation: Discretisation | None = None
    """Where the steps leave a bias that can be measured."""
    replan: "Callable[[Options], Pending] | None" = None
    """Where the steps are ours to choose."""

    def with_steps(self, steps: int) -> "Pending":
        """Plans the simulation anew, exactly as if the caller had asked for these steps."""
        assert self.replan is not None
        planned = self.replan(self.draft.options._replace(steps=steps))
        return replace(planned, draft=replace(self.draft, options=planned.draft.options), replan=self.replan)

    def finish(self, moments: Moments, bias: BiasEstimate | None = None) -> Result:
        """Reads the result from the merged moments of the chunks, with a warning for any bias that matters."""
        plan, draft = self.plan, self.draft
        price, unseen = plan.price(moments), plan.unseen.variance(moments)
        result = replace(draft, details=dict(draft.details), notices=list(draft.notices), greeks={})
        result.options = draft.options._replace(paths=moments.paths, target_std_error=None, time_budget_ms=None)
        result.price, result.std_error, result.half_width = price.value, math.sqrt(price.variance), price.half_width()
        result.paths, result.random_variables = moments.paths, moments.draws
        is_rare = unseen > RARE_SHARE * price.variance and unseen > (1e-9 * price.value) ** 2
        if is_rare:
            message = (
                "Too few paths paid, or met the barrier, to measure the error; it has been widened to allow "
                "for them. Add paths, or set `importance_sampling`."
            )
            result.notices.append(Notice("few_paying_paths", message))
        for measure, key in enumerate(self.greeks, start=1):
            estimate = plan.estimate(moments, measure)
            widening = unseen * float(np.abs(plan.weights[measure]).max()) ** 2 if is_rare else 0.0
            result.greeks[key] = Sensitivity(estimate.value, math.sqrt(estimate.variance + widening))
        if plan.scenarios[0].contract.has_barrier and not plan.scenarios[0].contract.is_unwinding:
            result.details["knock_probability"] = min(max(moments.knocked / moments.paths, 0.0), 1.0)
        if plan.recipe.bound:
            bounds = [plan.estimate(moments, measure).value for measure in range(len(plan.weights), len(moments.means))]
            result.details["lower_bound"], result.details["upper_bound"] = bounds or (price.value, price.value)
        if bias and self.discretisation:
            result.details["discretisation_bias"], result.details["discretisation_bias_std_error"] = bias
            if notice := self.discretisation.notice(bias, result.std_error, moments.paths):
                result.notices.append(notice)
        return result


def plan_simulation(
    status: Status,
    method: Simulation,
    options: Options,
    greeks: tuple[str, ...],
    allowance: Allowance,
    is_auto: bool,
) -> Pending:
    problem = status.problem
    options = _with_variance_reduction(problem, options, is_auto)
    keys = tuple(greek_keys(problem, greeks))
    scenarios, weights = _scenarios(problem, keys)
    affordable = allowance.work / ((options.paths or DEFAULT_PATHS) * len(scenarios))
    steps = first_steps(problem, method, options, allowance.steps, affordable)
    chooses_steps, notices = steps.is_measured and options.steps is None, list(steps.notices)
    recipe = replace(method.recipe(problem, options), time_to_barrier=steps.time_to_barrier)
    options = options._replace(steps=steps.number, seed=secrets.randbits(48) if options.seed is None else options.seed)
    timeline = recipe.timeline(problem, steps.number)
    if len(timeline) > allowance.steps:
        message = f"With nights and fixings a path has {len(timeline):,} steps. The limit is {allowance.steps:,}."
        raise InputError("method.steps", f"{message} Use fewer steps, or an earlier expiry.")
    assert options.seed is not None and options.control is not None
    drift = choose_drift(problem, timeline, options.control != "none") if options.importance_sampling else None
    scheme = Scheme(
        options.seed, steps.number, options.control, bool(options.antithetic), options.sampler == "sobol", drift
    )

    jumps = problem.model.jumps.intensity * problem.life if problem.model.jumps else 0.0
    path_steps = (len(timeline) + STEPS_PER_JUMP * jumps + method.extra_steps(problem, options)) * len(scenarios)
    path_steps *= len(recipe.monitors)
    barriers = len(problem.contract.basket.barriers) if problem.contract.basket else 0
    work_per_path = path_steps * max(len(problem.market.spots), barriers)
    path_cost = path_steps * (DYNAMICS[problem.model.diffusion.name].step_cost(problem) + 2 * barriers)
    plan = Plan(
        secrets.token_hex(8),
        scheme,
        recipe,
        scenarios,
        weights,
        path_cost,
        unseen_outcome(problem, timeline, scheme),
        _max_paths(options, work_per_path, allowance),
        options.target_std_error,
    )
    bias = method.bias(problem, options)
    if bias == "inconsistent":
        message = f"`{method.name}` converges to the wrong price, however many paths it is given. Use `auto` to quote."
        notices.append(Notice("inconsistent_method", message))
    if problem.contract.payoff.slope > 0 and _has_heavy_tail(problem, timeline):
        message = "At this variance a few huge paths carry the price, and the standard error may be too small."
        notices.append(Notice("heavy_tails", message))
    return Pending(
        plan,
        keys,
        Result(options, status.state, bias, notices=notices),
        work_per_path,
        discretisation_of(plan, timeline, steps, allowance) if steps.is_measured else None,
        partial(plan_simulation, status, method, greeks=greeks, allowance=allowance, is_auto=is_auto)
        if chooses_steps
        else None,
    )


def _has_heavy_tail(problem: Problem, timeline: Timeline) -> bool:
    """Whether the spot's second moment is infinite, or far above its mean's square."""
    if problem.model.jumps and problem.model.jumps.finite_powers[1] <= 2:
        return True
    return not cumulant(problem.model, timeline, np.float64(2.0)) <= HEAVY_VARIANCE


def _with_variance_reduction(problem: Problem, options: Options, is_auto: bool) -> Options:
    contract, tilts = problem.contract, options.importance_sampling
    if tilts is None and is_auto and not contract.turbo:
        tilts = abs(choose_drift(problem, build_timeline(problem), False).before_hit) > RARE_DRIFT
    control = options.control or "auto"
    if control == "vanilla" and (
        contract.turbo and contract.turbo.dividend_adjustment + abs(contract.turbo.financing_rate)
    ):
        raise InputError("method.control", "A strike that moves has no vanilla to match. Use `loan_parity`.")
    if control == "vanilla" and not has_exact_vanilla(problem):
        raise InputError(
            "method.control",
            "The vanilla control needs an exact vanilla price: one asset under `black_scholes` with some "
            "diffusion and no cash dividends. Use `loan_parity`, `auto` or `none`.",
        )
    if control == "auto":
        # Under a strong drift the controls' own weights are wild, and they would add noise.
        is_tilted = tilts and not contract.turbo
        control = (
            "none" if is_tilted else "vanilla" if contract.knock_in and has_exact_vanilla(problem) else "loan_parity"
        )
    return options._replace(
        control=control,
        importance_sampling=bool(tilts),
        antithetic=bool(options.antithetic),
        sampler=options.sampler or "pseudo",
    )


def _scenarios(problem: Problem, keys: tuple[GreekKey, ...]) -> tuple[tuple[Problem, ...], np.ndarray]:
    bumps = Bumps(problem, is_noisy=True) if keys else None
    stencils = [[(1.0, problem)], *(bumps.stencil(key) for key in keys if bumps)]
    places: dict[Problem, int] = {}
    terms = [
        (measure, places.setdefault(bumped, len(places)), weight)
        for measure, stencil in enumerate(stencils)
        for weight, bumped in stencil
    ]
    weights = np.zeros((len(stencils), len(places)))
    for measure, place, weight in terms:
        weights[measure, place] += weight
    return tuple(places), weights


def _max_paths(options: Options, work_per_path: float, allowance: Allowance) -> int:
    affordable = int(min(allowance.paths, allowance.work / work_per_path))
    is_open = options.target_std_error is not None or options.time_budget_ms is not None
    paths = options.paths or (max(affordable, 2) if is_open else DEFAULT_PATHS)
    if paths > affordable:
        raise InputError(
            "method.paths",
            f"Too much work: at most {affordable:,} paths fit the limits here. Ask for fewer paths, steps or Greeks.",
        )
    return paths
