"""What a real pool does while its event loop is held up, as it is under a flood of refusals."""

import asyncio

import uvloop

from app.workers.local import LocalPool
from tests.support.server import wait_for


def test_workers_are_fed_within_one_turn_of_the_loop():
    async def work():
        pool = LocalPool(1, stall_seconds=300)
        await pool.start()
        try:
            await asyncio.wait_for(pool.run(abs, 0), 240)
            calls = asyncio.gather(*(pool.run(abs, -number) for number in range(20)))
            await asyncio.sleep(0)
            wait_for(lambda: pool.attend() or pool.workers[0].task is None, pause=0.001)
            return await calls
        finally:
            await pool.close()

    assert uvloop.run(work()) == list(range(20))
