"""What passes between the server and a worker, and what a worker lets go of."""

import asyncio
import weakref

import numpy as np
import pytest

from app.tasks import slices
from app.workers.frames import TRAY_BYTES
from app.workers.local import LocalPool


def test_answers_come_whole_on_either_side_of_the_trays_size():
    async def run():
        pool = LocalPool(1, 5.0, 60.0)
        await pool.start()
        try:
            for size in (0, *range(TRAY_BYTES - 48, TRAY_BYTES + 1, 8), 3 * TRAY_BYTES, 5):
                answer = await pool.run(np.random.default_rng(size).bytes, size)
                assert answer == np.random.default_rng(size).bytes(size)
        finally:
            await pool.close()

    asyncio.run(run())


def test_a_finished_task_leaves_nothing_alive_and_a_failed_one_stops_no_other():
    argument = np.ones(3)
    references = [weakref.ref(argument), weakref.ref(slices.begin(b"a", np.negative, argument))]
    del argument
    assert [reference() for reference in references] == [None, None]
    with pytest.raises(ZeroDivisionError):
        slices.begin(b"b", divmod, 1, 0)
    assert slices.begin(b"c", lambda: slices.pause() or "late") == slices.Paused()
    assert slices.begin(b"d", divmod, 7, 2) == (3, 1)
    assert (slices.resume(b"c"), slices.resume(b"c")) == ("late", slices.Lost())
