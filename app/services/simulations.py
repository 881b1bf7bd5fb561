"""Runs a simulation's chunks on the pool, and merges them in order. Where steps leave a bias, chooses them first."""

import asyncio
import math
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice

import numpy as np

from app.errors import OverloadedError
from app.metrics import PATHS
from app.services.job import LONG_JOB_STEPS, Job
from engines.errors import InputError, Notice
from engines.pricing.quote import overflow_error
from engines.pricing.result import Result
from engines.pricing.simulated import Pending
from engines.simulation.moments import Moments
from engines.simulation.plan import STEPS_PER_PATH_START, Plan

CHUNKS_TO_JUDGE_TARGET = 4
BRIEF_BUDGET_SECONDS = 0.25
"""A simulation with no more time than this is short, however many paths it may use."""
CHOOSING_SHARE = 0.3
"""The most of a budget, or of the time to the deadline, that may go on choosing the steps."""
STEPS_PER_MILLISECOND = 2e5
"""Of one core, after the pilots. It need only be rough: steps go as the cube root of the paths that a budget buys."""
MIN_REFINEMENT = 1.2
"""A smaller gain in steps is not worth starting again for."""


@dataclass
class _Runner:
    job: Job
    budget_end: float
    is_brief: bool
    """Whether it runs without a place for a long job."""
    done: dict[tuple[str, int, int], asyncio.Future[Moments]] = field(default_factory=dict)
    """The chunks of trials and pilots, by plan, first path and size; a later run may have use for them."""

    async def gather(self, plan: Plan, end: float, is_price: bool = False) -> tuple[Moments, bool]:
        """The merged chunks, and whether they stopped by themselves rather than by the clock."""
        job, chunks = self.job, plan.chunks()
        flying: deque[asyncio.Future[Moments]] = deque()
        total: Moments | None = None
        merged = sent = 0
        try:
            while True:
                # Twice the workers keeps them all busy while the oldest chunk is awaited.
                window = job.pool.chunk_slots * (1 if plan.target_std_error and merged < 2 else 2)
                for first, size in islice(chunks, max(window - len(flying), 0)):
                    if known := self.done.get((plan.token, first, size)):
                        flying.append(known)
                        continue
                    if not self.is_brief:
                        job.expect(_steps(plan, max(_goal(plan, total) - sent, size)))
                    job.steps, sent = job.steps + _steps(plan, size), sent + size
                    flying.append(asyncio.ensure_future(job.pool.run_chunk(plan, first, size, background=job.is_long)))
                if not flying:
                    assert total is not None
                    return total, True
                # With nothing in hand, only the deadline is worth giving up for.
                patience = (job.deadline if total is None else end) - time.monotonic()
                if patience > 0:
                    await asyncio.wait([flying[0]], timeout=min(patience, 1e6))
                if not flying[0].done():
                    if total is None:
                        raise _no_worker_error()
                    return total, False
                future = flying.popleft()
                chunk = future.result()
                if not np.isfinite(chunk.comoments).all():
                    raise overflow_error()
                if is_price:
                    PATHS.inc(chunk.paths)
                else:
                    self.done[plan.token, total.paths if total else 0, chunk.paths] = future
                total, merged = total.merged(chunk) if total else chunk, merged + 1
                if plan.has_met_target(total):
                    return total, True
                if merged == CHUNKS_TO_JUDGE_TARGET and plan.target_std_error and self.budget_end == math.inf:
                    _refuse_hopeless_target(plan, total)
                if job.on_progress and is_price:
                    time_used = (time.monotonic() - job.started) / (end - job.started)
                    job.on_progress(max(total.paths / _goal(plan, total), time_used))
        finally:
            for future in flying:
                if not future.cancel() and not future.cancelled():
                    future.exception()


async def simulate(job: Job, pending: Pending, is_prompt: bool = True) -> Result:
    options, started = pending.draft.options, time.monotonic()
    budget_end = started + options.time_budget_ms / 1000 if options.time_budget_ms else math.inf
    if started >= job.deadline:
        raise _no_worker_error()
    if not is_prompt:
        job.expect(math.inf)
    # The budgets of a batch add up, so only its first ones can be brief.
    runner = _Runner(job, budget_end, budget_end - started <= BRIEF_BUDGET_SECONDS and job.steps < LONG_JOB_STEPS)
    if pending.replan:
        pending = await _choose_steps(runner, pending)
    plan, discretisation, bias = pending.plan, pending.discretisation, None
    # The pilot that measures the run's bias comes after it, and out of the same budget.
    now, share = time.monotonic(), 1 / (1 + discretisation.pilot_share) if discretisation else 1.0
    end = min(now + share * (budget_end - now), job.deadline)
    moments, is_whole = await runner.gather(plan, end, is_price=True)
    if discretisation and time.monotonic() < job.deadline:
        runner.is_brief = True
        with suppress(OverloadedError):
            pilot, _ = await runner.gather(discretisation.pilot_for(moments.paths), job.deadline)
            bias = discretisation.bias(pilot, moments)
    with np.errstate(all="ignore"):
        result = pending.finish(moments, bias)
    if not is_whole and budget_end > job.deadline:
        message = f"The request's deadline came after {moments.paths:,} paths; this is their estimate."
        result.notices.append(Notice("deadline_reached", message))
    elif not is_whole and (options.paths or options.target_std_error):
        message = f"The time budget ran out after {moments.paths:,} paths; this is their estimate."
        result.notices.append(Notice("time_budget_exhausted", message))
    elif plan.target_std_error and not plan.has_met_target(moments):
        message = f"The limit of {moments.paths:,} paths came before the target error."
        result.notices.append(Notice("target_not_reached", message))
    return result


async def _choose_steps(runner: _Runner, pending: Pending) -> Pending:
    """The first chunk tells what error the run will have, and a pilot what bias; steps grow until that is small."""
    options, now = pending.draft.options, time.monotonic()
    end = now + CHOOSING_SHARE * (min(runner.budget_end, runner.job.deadline) - now)
    trial, _ = await runner.gather(replace(pending.plan, max_paths=next(pending.plan.chunks())[1]), end)
    while time.monotonic() < end:
        plan, discretisation = pending.plan, pending.discretisation
        assert discretisation is not None
        paths = max(plan.paths_needed(trial), trial.paths) if plan.target_std_error else plan.max_paths
        if options.time_budget_ms:
            affordable = options.time_budget_ms * STEPS_PER_MILLISECOND * runner.job.pool.chunk_slots
            paths = min(paths, max(affordable / _steps(plan, 1), trial.paths), plan.max_paths)
        if paths > plan.max_paths:
            break
        steps = discretisation.usual_steps(paths)
        if steps < MIN_REFINEMENT * discretisation.steps:
            pilot, _ = await runner.gather(discretisation.pilot_for(paths), end)
            steps = discretisation.steps_wanted(discretisation.bias(pilot, trial), plan.std_error_at(trial, paths))
        steps = min(steps, discretisation.max_steps(paths, pending.work_per_path))
        if steps < MIN_REFINEMENT * discretisation.steps:
            break
        pending = await runner.job.pool.run(Pending.with_steps, pending, steps, background=runner.job.is_long)
    return pending


def _steps(plan: Plan, paths: float) -> float:
    return paths * (plan.path_cost + STEPS_PER_PATH_START)


def _goal(plan: Plan, total: Moments | None) -> float:
    """The paths that it will take, as far as is known: a target has no size until a chunk has come back."""
    if not plan.target_std_error:
        return plan.max_paths
    return min(max(plan.paths_needed(total), total.paths), plan.max_paths) if total else 0.0


def _no_worker_error() -> OverloadedError:
    return OverloadedError("request", "No worker was free before the deadline. Try again shortly.")


def _refuse_hopeless_target(plan: Plan, moments: Moments) -> None:
    needed = plan.paths_needed(moments)
    if needed > 2 * plan.max_paths:
        assert plan.target_std_error is not None
        reachable = plan.target_std_error * (needed / plan.max_paths) ** 0.5
        raise InputError(
            "method.target_std_error",
            f"This target needs about {needed:.1e} paths, and the limit here is {plan.max_paths:,}. "
            f"Raise it to {reachable:.1e} or more, or add a `time_budget_ms`.",
        )
