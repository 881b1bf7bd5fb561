"""What passes between the server and a worker, and what a worker lets go of."""

import asyncio
import weakref

import numpy as np
import pytest

from app.tasks import slices
from app.workers.frames import BUFFER_BYTES
from app.workers.local import LocalPool


def test_answers_come_whole_on_either_side_of_the_shared_buffers_size():
    async def run():
        pool = LocalPool(1, 5.0, 60.0)
        await pool.start()
        try:
            for size in (0, *range(BUFFER_BYTES - 48, BUFFER_BYTES + 1, 8), 3 * BUFFER_BYTES, 5):
                answer = await pool.run(np.random.default_rng(size).bytes, size)
                assert answer == np.random.default_rng(size).bytes(size)
        finally:
            await pool.close()

    asyncio.run(run())


def test_a_finished_task_leaves_nothing_alive_and_a_failed_one_stops_no_other():
    argument = np.ones(3)
    references = [weakref.ref(argument), weakref.ref(slices.begin(np.negative, argument))]
    del argument
    assert [reference() for reference in references] == [None, None]
    with pytest.raises(ZeroDivisionError):
        slices.begin(divmod, 1, 0)
    paused = slices.begin(lambda: slices.pause() or "late")
    assert slices.begin(divmod, 7, 2) == (3, 1)
    assert slices.resume(paused.token) == "late"


def test_a_dropped_task_unwinds_even_if_it_pauses_or_fails_on_its_way_out():
    unwound = []

    def stubborn():
        try:
            slices.pause()
        finally:
            try:
                slices.pause()
            finally:
                unwound.append(True)
                raise ValueError

    slices.drop(slices.begin(stubborn).token)
    assert unwound == [True] and slices.begin(abs, -1) == 1
