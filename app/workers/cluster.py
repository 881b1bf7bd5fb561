"""Sends simulations' chunks and batches of books to a Dask cluster. All else, and what it fails, stays local."""

import asyncio
import importlib
import logging
import time
from collections.abc import Callable, Hashable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from threading import Lock
from typing import Any

from app.logs import log
from app.metrics import CLUSTER_CHUNKS, CLUSTER_FAILURES
from app.settings import default_limits
from app.tasks.pool import PATIENCE_SECONDS, Result
from app.workers.local import LocalPool
from engines.compiled import ENGINES, source_digest
from engines.errors import TurboquoteError
from engines.simulation.moments import Moments
from engines.simulation.plan import Plan, run_chunk

APP = Path(__file__).parents[1]
POLL_SECONDS = 1.0
CHUNK_PATIENCE_SECONDS = 10.0
CALL_PATIENCE_SECONDS = 5.0
REST_SECONDS = 30.0
"""After a failure chunks stay local for this long, or each one would wait for a hung cluster in turn."""

_one_at_a_time = Lock()
"""The engines' caches are not made for threads, of which a Dask worker may have been given several."""


class _NotRunError(Exception):
    """The cluster has not done the task, so a local worker must."""


@cache
def release_digest() -> str:
    """Returns a hash of all the code that a Dask worker runs: chunks need the engines, and batches `app` too."""
    return source_digest(ENGINES, APP)


@cache
def _warm_once() -> None:
    from threadpoolctl import threadpool_limits

    from app.warm import warm_kernels

    # BLAS rounds differently with each number of threads, and local workers have one.
    threadpool_limits(1)
    with default_limits():
        warm_kernels()


def dask_setup(worker: object) -> None:
    """Warms a Dask worker before it joins. `dask worker --preload app.workers.cluster` calls this."""
    release_digest()
    _warm_once()


def run_remote_task(digest: str, task: Callable[..., Any], *arguments: Any) -> Any:
    """Runs a task on a Dask worker, provided that the worker has the release which `digest` names."""
    if digest != release_digest():
        raise RuntimeError("This Dask worker has another release of turboquote or Numba, and would give other digits.")
    with _one_at_a_time:
        _warm_once()
        return task(*arguments)


class ClusterPool(LocalPool):
    """A `Pool` of local workers and a Dask cluster, which it follows as workers join and leave."""

    def __init__(self, address: str, size: int, **options: Any) -> None:
        """The options are those of `LocalPool`."""
        super().__init__(size, **options)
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
        self.cluster_workers, self.chunk_slots, self.batch_worker_ids = 0, self.size, self.worker_ids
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
                addresses = sorted(await asyncio.wait_for(self._client.nthreads(), CALL_PATIENCE_SECONDS))
                self.cluster_workers, self.batch_worker_ids = len(addresses), addresses or self.worker_ids
                self.chunk_slots = self.cluster_workers or self.size
                self._has_connected |= self.cluster_workers > 0
            except Exception as error:
                log(logging.WARNING, "Dask scheduler out of reach", error=repr(error))
                await self._disconnect()
            await asyncio.sleep(POLL_SECONDS)

    async def run_chunk(self, plan: Plan, first_path: int, size: int, background: bool) -> Moments:
        with suppress(_NotRunError):
            return await self._run_remotely(
                run_chunk, (plan, first_path, size), CHUNK_PATIENCE_SECONDS, priority=int(not background)
            )
        return await super().run_chunk(plan, first_path, size, background)

    async def run_at(
        self, worker_id: Hashable, task: Callable[..., Result], *arguments: Any, patience: float = PATIENCE_SECONDS
    ) -> tuple[Hashable, Result]:
        if worker_id in self.worker_ids:
            return await super().run_at(worker_id, task, *arguments, patience=patience)
        with suppress(_NotRunError):
            where = {"workers": [worker_id], "allow_other_workers": worker_id not in self.batch_worker_ids}
            return worker_id, await self._run_remotely(task, arguments, 2 * CHUNK_PATIENCE_SECONDS, priority=1, **where)
        # The same local worker each time, so that ticks stay quick while the cluster rests.
        return worker_id, (
            await super().run_at(self.worker_ids[hash(worker_id) % self.size], task, *arguments, patience=patience)
        )[1]

    async def _run_remotely(
        self, task: Callable[..., Result], arguments: tuple[Any, ...], patience: float, **options: Any
    ) -> Result:
        if not self.cluster_workers or time.monotonic() < self._rests_until:
            raise _NotRunError
        try:
            # Bound beforehand, or Dask would search the arguments for tasks of its own.
            future = self._client.submit(
                partial(run_remote_task, release_digest(), task, *arguments), pure=False, **options
            )
            try:
                result: Result = await asyncio.wait_for(future.result(), patience)
            finally:
                future.release()
        except TurboquoteError:
            # The request is at fault and the cluster is not. A local worker would refuse it too.
            raise
        except Exception as error:
            self._rests_until = time.monotonic() + REST_SECONDS
            CLUSTER_FAILURES.inc()
            log(logging.WARNING, "a chunk failed on Dask, and runs locally", error=repr(error))
            raise _NotRunError from None
        CLUSTER_CHUNKS.inc()
        return result
