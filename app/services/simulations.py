"""Runs a simulation's chunks on the pool, and merges them in order."""

import asyncio
import math
import time
from collections import deque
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


async def simulate(job: Job, pending: Pending, is_prompt: bool = True) -> Result:
    plan, options = pending.plan, pending.draft.options
    budget_end = time.monotonic() + options.time_budget_ms / 1000 if options.time_budget_ms else float("inf")
    if not is_prompt:
        job.expect(math.inf)
    moments, is_whole = await _gather(job, plan, budget_end)
    with np.errstate(all="ignore"):
        result = pending.finish(moments)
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


def _steps(plan: Plan, paths: float) -> float:
    return paths * (plan.path_cost + STEPS_PER_PATH_START)


def _goal(plan: Plan, total: Moments | None) -> float:
    """The paths that it will take, as far as is known: a target has no size until a chunk has come back."""
    if not plan.target_std_error:
        return plan.most_paths
    return min(max(plan.paths_needed(total), total.paths), plan.most_paths) if total else 0.0


def _no_worker_error() -> OverloadedError:
    return OverloadedError("request", "No worker was free before the deadline. Try again shortly.")


async def _gather(job: Job, plan: Plan, budget_end: float) -> tuple[Moments, bool]:
    """The merged chunks, and whether they stopped by themselves rather than by the clock."""
    if time.monotonic() >= job.deadline:
        raise _no_worker_error()
    chunks, end = plan.chunks(), min(budget_end, job.deadline)
    # The budgets of a batch add up, so only its first ones can be brief.
    is_brief = budget_end - time.monotonic() <= BRIEF_BUDGET_SECONDS and job.steps < LONG_JOB_STEPS
    flying: deque[asyncio.Future[Moments]] = deque()
    total: Moments | None = None
    merged = sent = 0
    try:
        while True:
            # Twice the workers keeps them all busy while the oldest chunk is awaited.
            window = job.pool.chunk_slots * (1 if plan.target_std_error and merged < 2 else 2)
            for first, size in islice(chunks, max(window - len(flying), 0)):
                if not is_brief:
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
            chunk = flying.popleft().result()
            if not np.isfinite(chunk.comoments).all():
                raise overflow_error()
            PATHS.inc(chunk.paths)
            total, merged = total.merged(chunk) if total else chunk, merged + 1
            if plan.has_met_target(total):
                return total, True
            if merged == CHUNKS_TO_JUDGE_TARGET and plan.target_std_error and budget_end == float("inf"):
                _refuse_hopeless_target(plan, total)
            if job.on_progress:
                time_used = (time.monotonic() - job.started) / (end - job.started)
                job.on_progress(max(total.paths / _goal(plan, total), time_used))
    finally:
        for future in flying:
            if not future.cancel() and not future.cancelled():
                future.exception()


def _refuse_hopeless_target(plan: Plan, moments: Moments) -> None:
    needed = plan.paths_needed(moments)
    if needed > 2 * plan.most_paths:
        assert plan.target_std_error is not None
        reachable = plan.target_std_error * (needed / plan.most_paths) ** 0.5
        raise InputError(
            "method.target_std_error",
            f"This target needs about {needed:.1e} paths, and the limit here is {plan.most_paths:,}. "
            f"Raise it to {reachable:.1e} or more, or add a `time_budget_ms`.",
        )
