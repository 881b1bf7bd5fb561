"""Runs a simulation's chunks on the pool, and merges them in order."""

import asyncio
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice

import numpy as np

from app.errors import OverloadedError
from app.metrics import PATHS
from app.services.job import Job
from engines.errors import InputError, Notice
from engines.pricing.quote import overflow_error
from engines.pricing.result import Result
from engines.pricing.simulated import Pending
from engines.simulation.moments import Moments
from engines.simulation.plan import Plan

PROMPT_CHUNKS = 8
"""A job's first chunks go ahead of long jobs, so a small simulation is not held up by a large one."""
CHUNKS_TO_JUDGE_TARGET = 4
LONG_JOB_STEPS = 2e8


async def simulate(job: Job, pending: Pending, is_prompt: bool = True) -> Result:
    plan, options = pending.plan, pending.draft.options
    budget_end = time.monotonic() + options.time_budget_ms / 1000 if options.time_budget_ms else float("inf")
    with _place_for(job, pending):
        moments, is_whole = await _gather(job, plan, budget_end, PROMPT_CHUNKS if is_prompt else 0)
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


@contextmanager
def _place_for(job: Job, pending: Pending) -> Iterator[None]:
    """Long simulations share a few places, so that quotes and ticks always find room in the queue."""
    plan = pending.plan
    if job.long_jobs is None or plan.target_std_error or plan.most_paths * plan.path_cost < LONG_JOB_STEPS:
        yield
        return
    if not job.long_jobs.acquire(blocking=False):
        raise OverloadedError(
            "request", "Too many long simulations are running. Try again shortly, or with fewer paths."
        )
    try:
        yield
    finally:
        job.long_jobs.release()


async def _gather(job: Job, plan: Plan, budget_end: float, prompt_chunks: int) -> tuple[Moments, bool]:
    """The merged chunks, and whether they stopped by themselves rather than by the clock."""
    chunks, end = enumerate(plan.chunks()), min(budget_end, job.deadline)
    flying: deque[asyncio.Future[Moments]] = deque()
    total, merged = None, 0
    try:
        while True:
            # Twice the workers keeps them all busy while the oldest chunk is awaited.
            window = job.pool.chunk_slots * (1 if plan.target_std_error and merged < 2 else 2)
            for index, (first, size) in islice(chunks, max(window - len(flying), 0)):
                flying.append(
                    asyncio.ensure_future(job.pool.run_chunk(plan, first, size, background=index >= prompt_chunks))
                )
            if not flying:
                assert total is not None
                return total, True
            # With nothing in hand, only the deadline is worth giving up for.
            patience = (job.deadline if total is None else end) - time.monotonic()
            await asyncio.wait([flying[0]], timeout=min(max(patience, 0.0), 1e6))
            if not flying[0].done():
                if total is None:
                    raise OverloadedError("request", "No worker was free before the deadline. Try again shortly.")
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
                goal = max(plan.paths_needed(total), total.paths) if plan.target_std_error else plan.most_paths
                job.on_progress(max(total.paths / goal, (time.monotonic() - job.started) / (end - job.started)))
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
