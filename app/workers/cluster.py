"""Sends a simulation's chunks to a Dask cluster. Everything else, and any chunk that it fails, stays local."""

import asyncio
import importlib
import logging
import time
from contextlib import suppress
from functools import cache
from typing import Any

from app.logs import log
from app.metrics import CLUSTER_CHUNKS, CLUSTER_FAILURES
from app.settings import default_limits
from app.workers.local import LocalPool
from engines.compiled import source_digest
from engines.simulation.moments import Moments
from engines.simulation.plan import Plan, run_chunk

POLL_SECONDS = 1.0
CHUNK_PATIENCE_SECONDS = 10.0
CALL_PATIENCE_SECONDS = 5.0
REST_SECONDS = 30.0
"""After a failure chunks stay local for this long, or each one would wait for a hung cluster in turn."""


@cache
def _warm_once() -> None:
    from threadpoolctl import threadpool_limits

    from app.warm import warm_kernels

    # BLAS rounds differently with each number of threads, and local workers have one.
    threadpool_limits(1)
    with default_limits():
        warm_kernels()


def dask_setup(worker: object) -> None:
    """Run by `dask worker --preload app.workers.cluster`, so that a worker is warm before it joins."""
    _warm_once()


def run_remote_chunk(digest: str, plan: Plan, first_path: int, size: int) -> Moments:
    if digest != source_digest():
        raise RuntimeError("This Dask worker has another release of turboquote or Numba, and would give other digits.")
    _warm_once()
    return run_chunk(plan, first_path, size)


class ClusterPool(LocalPool):
    def __init__(self, address: str, size: int, stall_seconds: float, longest_task_seconds: float) -> None:
        super().__init__(size, stall_seconds, longest_task_seconds)
        self.address = address
        self.cluster_workers = 0
        self._client: Any = None
        self._has_connected = False
        self._rests_until = 0.0

    @property
    def is_ready(self) -> bool:
        """A wrong address must fail a rollout. A cluster that is lost later only slows simulations down."""
        return super().is_ready and self._has_connected

    async def start(self) -> None:
        await super().start()
        self._begin(self._follow_cluster())

    async def close(self) -> None:
        await super().close()
        await self._disconnect()

    async def _disconnect(self) -> None:
        client, self._client = self._client, None
        self.cluster_workers, self.chunk_slots = 0, self.size
        if client:
            with suppress(Exception):
                await asyncio.wait_for(client.close(), CALL_PATIENCE_SECONDS)

    async def _follow_cluster(self) -> None:
        distributed: Any = importlib.import_module("distributed")

        while True:
            try:
                self._client = self._client or await distributed.Client(
                    self.address, asynchronous=True, set_as_default=False, timeout=CALL_PATIENCE_SECONDS
                )
                self.cluster_workers = len(await asyncio.wait_for(self._client.nthreads(), CALL_PATIENCE_SECONDS))
                self.chunk_slots = self.cluster_workers or self.size
                self._has_connected |= self.cluster_workers > 0
            except Exception as error:
                log(logging.WARNING, "Dask scheduler out of reach", error=repr(error))
                await self._disconnect()
            await asyncio.sleep(POLL_SECONDS)

    async def run_chunk(self, plan: Plan, first_path: int, size: int, background: bool) -> Moments:
        if self.cluster_workers and time.monotonic() >= self._rests_until:
            try:
                return await self._run_remotely(plan, first_path, size, background)
            except Exception as error:
                self._rests_until = time.monotonic() + REST_SECONDS
                CLUSTER_FAILURES.inc()
                log(logging.WARNING, "a chunk failed on Dask, and runs locally", error=repr(error))
        return await super().run_chunk(plan, first_path, size, background)

    async def _run_remotely(self, plan: Plan, first_path: int, size: int, background: bool) -> Moments:
        future = self._client.submit(
            run_remote_chunk, source_digest(), plan, first_path, size, pure=False, priority=int(not background)
        )
        try:
            moments: Moments = await asyncio.wait_for(future.result(), CHUNK_PATIENCE_SECONDS)
            CLUSTER_CHUNKS.inc()
            return moments
        finally:
            future.release()
