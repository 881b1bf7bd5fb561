"""The pool's choices, with workers that run their slices in this process: who goes first, and who gets memory."""

import asyncio
import pickle
import random
from types import SimpleNamespace

import pytest

from app.errors import TooLargeError
from app.settings import MEBIBYTE, Limits, Settings
from app.tasks import slices
from app.workers import control_groups
from app.workers.budget import MemoryPlan
from app.workers.frames import DONE
from app.workers.handle import LossCause, Worker
from app.workers.local import LocalPool
from app.workers.scheduling import (
    MAX_TIMES_PASSED,
    QUICK_SECONDS,
    SLICE_MILLISECONDS,
    TURN_MILLISECONDS,
    Priority,
    Task,
    TaskQueue,
)
from engines.interrupts import claim_memory

ROOM = 1000 * MEBIBYTE
HELD = {}
"""The bytes that each task has taken and not yet let go of."""


def task_of(priority=Priority.QUICK, **fields):
    return Task("made up", (b"", b""), None, priority, **fields)


def queue_of(*tasks):
    queue = TaskQueue(lambda worker_id, task: True)
    for task in tasks:
        queue.add(task)
    return queue


def test_a_tick_passes_whatever_has_proved_slow_and_cuts_its_slice_short():
    part, slow = task_of(Priority.BACKGROUND, is_part=True), task_of(seconds=2 * QUICK_SECONDS, paused_on=0)
    queue, running = queue_of(part, slow), task_of(Priority.SLOW)
    assert (queue.slice_limit(0, running), queue_of().slice_limit(0, running)) == (TURN_MILLISECONDS, slices.NO_LIMIT)
    queue.add(tick := task_of())
    assert queue.slice_limit(0, running) == SLICE_MILLISECONDS
    assert [queue.take(0) for _ in range(4)] == [tick, slow, part, None]


def test_a_paused_task_waits_for_its_own_worker_and_a_worker_has_one_part_at_a_time():
    paused, parts = task_of(paused_on=1), [task_of(Priority.SLOW, is_part=True) for _ in range(2)]
    queue = queue_of(paused, *parts)
    assert [queue.take(0), queue.take(0), queue.slice_limit(0, parts[0])] == [parts[0], None, slices.NO_LIMIT]
    queue.detach(parts[0], 0)
    assert [queue.take(0), queue.take(1)] == [parts[1], paused]


@pytest.mark.parametrize("priority", MAX_TIMES_PASSED)
def test_no_flood_of_quick_tasks_starves_another(priority):
    queue = queue_of(waiting := task_of(priority), *(task_of() for _ in range(100)))
    assert [queue.take(0) for _ in range(101)].index(waiting) == MAX_TIMES_PASSED[priority]


class InlineWorker:
    """Runs each slice in a later turn of the event loop."""

    is_warm, has_left_task_unread, resident_bytes, slice_started, task = True, True, 0, 0.0, None
    process = SimpleNamespace(pid=0, returncode=-9)

    def __init__(self, worker_id, on_message, on_death):
        self.id, self.on_message, self.is_dead, self.tokens = worker_id, on_message, False, set()

    async def connect(self):
        asyncio.get_running_loop().call_soon(self.run, None)

    def start(self, task, message):
        self.task = task
        asyncio.get_running_loop().call_soon(self.run, message)

    def run(self, message):
        if self.is_dead or (message is None and self.task):
            return
        call, arguments = pickle.loads(message[1]) if message else (int, ())
        if isinstance(result := call(*arguments), slices.Paused):
            self.tokens.add(result.token)
        self.on_message(self, DONE, result)

    def stalled_seconds(self):
        return 0.0

    def limit_slice(self, milliseconds):
        pass

    def kill(self):
        self.is_dead = True
        for token in self.tokens:
            slices.drop(token)


def growing(name, sizes):
    try:
        for size in sizes:
            claim_memory(size)
            HELD[name] = size
            assert sum(HELD.values()) <= ROOM
            slices.pause()
        return name
    finally:
        HELD.pop(name, None)


@pytest.fixture
def inline_workers(monkeypatch):
    monkeypatch.setattr("app.workers.local.Worker", InlineWorker)
    monkeypatch.setattr("app.workers.local.gc.collect", lambda: 0)
    monkeypatch.setattr("app.workers.local.hand_back_memory", lambda: None)


@pytest.mark.parametrize("seed", range(20))
def test_tasks_stay_inside_the_room_and_all_end_through_hang_ups_and_lost_workers(inline_workers, seed):
    draw = random.Random(seed)

    async def run():
        await (pool := LocalPool(2, room_bytes=ROOM)).start()
        sizes = [sorted(draw.choices([10, 60, 300, 800], k=3)) for _ in range(30)]
        calls = [
            asyncio.ensure_future(pool.run(growing, name, [MEBIBYTE * size for size in each], background=name % 3 == 0))
            for name, each in enumerate(sizes)
        ]
        for _ in range(300):
            await asyncio.sleep(0)
            if (chance := draw.random()) < 0.03:
                draw.choice(calls).cancel()
            elif chance < 0.04 and pool.workers:
                pool._on_death(draw.choice(pool.workers), LossCause("killed", "By the test."))
        async with asyncio.timeout(60):
            await asyncio.wait(calls)
            assert all(call.cancelled() or call.result() == name for name, call in enumerate(calls))
            while pool._queue or any(worker.task for worker in pool.workers):
                await asyncio.sleep(0)
        assert (pool.memory.granted_bytes, HELD, slices._paused) == (0, {}, {})
        await pool.close()

    asyncio.run(run())


def test_a_task_that_could_never_fit_is_refused_with_the_setting(inline_workers):
    async def run():
        await (pool := LocalPool(1, room_bytes=ROOM)).start()
        with pytest.raises(TooLargeError, match=r"needs about 1,000 MiB.*TURBOQUOTE_MEMORY_BYTES"):
            await pool.run(growing, "vast", [ROOM])
        assert await pool.run(growing, "small", [ROOM // 2]) == "small"
        await pool.close()

    asyncio.run(run())


@pytest.fixture
def group(tmp_path, monkeypatch):
    """A folder that stands for this process's cgroup, in version 2."""
    (tmp_path / "membership").write_text("0::/unit\n")
    (tmp_path / "unit").mkdir()
    monkeypatch.setattr(control_groups, "ROOT", tmp_path)
    monkeypatch.setattr(control_groups, "MEMBERSHIP", tmp_path / "membership")
    return tmp_path / "unit"


def test_the_budget_is_the_setting_or_else_the_cgroups_limit(group):
    (group / "memory.max").write_text("max\n")
    (group.parent / "memory.max").write_text(f"{1 << 30}\n")
    tight, manifest = (MemoryPlan.of(Settings(workers=2, memory_bytes=size), Limits()) for size in (None, 4 << 30))
    assert (tight.budget_bytes, tight.is_too_small) == (1 << 30, True)
    assert (manifest.fixed_bytes + manifest.room_bytes, manifest.is_too_small) == (4 << 30, False)


@pytest.mark.parametrize(
    ("code", "kills", "reason"), [(-9, 3, "out_of_memory"), (-9, 2, "killed"), (-11, 3, "crashed"), (1, 3, "exited")]
)
def test_a_death_has_its_reason(group, code, kills, reason):
    (group / "memory.events").write_text(f"oom 7\noom_kill {kills}\noom_group_kill 0\n")
    worker = SimpleNamespace(process=SimpleNamespace(returncode=code), _earlier_kills=2)
    assert Worker.cause_of_death(worker).reason == reason
