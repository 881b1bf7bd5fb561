"""Builds each missing calendar once, in a process of its own, while the workers serve other requests."""

import asyncio
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from app.dates import store
from app.errors import OverloadedError
from app.logs import log
from app.tasks.pool import Result
from app.workers.cores import ONE_THREAD

BUILDS_AT_ONCE = 2
"""Each holds pandas, and takes CPU from the workers; with two, one slow calendar delays no other."""
LONGEST_BUILD_SECONDS = 300.0


def with_calendar(exchange: str, file: bytes, task: Callable[..., Result], *arguments: Any) -> Result:
    """Runs a task on a worker, with the calendar's file attached, since the cache directory may be read-only."""
    store.adopt(exchange, file)
    return task(*arguments)


class CalendarBuilder:
    def __init__(self) -> None:
        self._builds: dict[str, asyncio.Task[bytes | None]] = {}
        self._places = asyncio.Semaphore(BUILDS_AT_ONCE)

    async def file_of(self, exchange: str) -> bytes:
        """Returns the file of an exchange's calendar, once it has been built."""
        if exchange not in self._builds:
            self._builds[exchange] = asyncio.ensure_future(self._build(exchange))
        # A caller that hangs up leaves the build running for the next.
        file = await asyncio.shield(self._builds[exchange])
        if file is None:
            raise OverloadedError("market.calendar", f"The calendar of {exchange} could not be built. Try again.")
        return file

    async def close(self) -> None:
        for build in self._builds.values():
            build.cancel()
        await asyncio.gather(*self._builds.values(), return_exceptions=True)

    async def _build(self, exchange: str) -> bytes | None:
        try:
            async with self._places, asyncio.timeout(LONGEST_BUILD_SECONDS):
                file = await _run_builder(exchange)
        except OSError as error:
            log(logging.ERROR, "cannot build a calendar", exchange=exchange, error=repr(error))
            del self._builds[exchange]
            return None
        log(logging.INFO, "calendar built", exchange=exchange)
        return file


async def _run_builder(exchange: str) -> bytes:
    process = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", store.__name__, exchange),
        env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(path or "." for path in sys.path)},
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        start_new_session=True,
    )
    try:
        file, complaint = await process.communicate()
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
    if process.returncode:
        raise ChildProcessError(f"exit code {process.returncode}: {complaint.decode(errors='replace')}")
    return file
