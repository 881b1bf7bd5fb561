"""For the command line: work in this process, and start workers only for a long simulation."""

from collections.abc import Callable, Hashable
from typing import Any

from app.tasks.pool import PATIENCE_SECONDS, Result
from app.workers.cores import available_cores
from app.workers.local import LocalPool
from engines.simulation.moments import Moments
from engines.simulation.plan import Plan, run_chunk

CHUNKS_BEFORE_STARTING = 40
"""These take about as long as starting the workers does."""


class OnDemandPool:
    """A `Pool` that runs its tasks in the caller's process, until a simulation proves long."""

    size = 1
    worker_ids = batch_worker_ids = (0,)

    def __init__(self, max_workers: int | None = None) -> None:
        self._local = LocalPool(max_workers or available_cores())
        self._chunks = 0

    @property
    def chunk_slots(self) -> int:
        return self._local.warm_workers or 1

    async def run(self, task: Callable[..., Result], *arguments: Any, background: bool = False) -> Result:
        return task(*arguments)

    async def run_at(
        self, worker_id: Hashable, task: Callable[..., Result], *arguments: Any, patience: float = PATIENCE_SECONDS
    ) -> tuple[Hashable, Result]:
        return worker_id, task(*arguments)

    async def run_chunk(self, plan: Plan, first_path: int, size: int, background: bool) -> Moments:
        self._chunks += 1
        if self._chunks == CHUNKS_BEFORE_STARTING and self._local.size > 1:
            await self._local.start()
        if self._local.is_ready:
            return await self._local.run_chunk(plan, first_path, size, background)
        return run_chunk(plan, first_path, size)

    async def close(self) -> None:
        await self._local.close()
