"""One request's claim on the workers."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Semaphore

from app.errors import OverloadedError
from app.tasks.pool import Pool

LONG_JOB_STEPS = 1e8
"""Under a second of one core."""


@dataclass
class Job:
    pool: Pool
    started: float = field(default_factory=time.monotonic)
    deadline: float = math.inf
    """On the clock of `time.monotonic`. A simulation that meets it returns what it has."""
    on_progress: Callable[[float], None] | None = None
    """Told the share of a simulation that is done."""
    long_jobs: Semaphore | None = None
    """Places for long simulations, which must not take the whole queue."""
    method: str = "none"
    """The pricing method that answered, for metrics and logs."""
    steps: float = 0.0
    """Handed to the workers so far, by all of the request's simulations."""
    is_long: bool = False
    """Whether it holds one of `long_jobs`, and gives way to requests that do not."""

    def expect(self, steps: float) -> None:
        """Take a place for a long job if this much more work makes it one."""
        if self.is_long or self.steps + steps < LONG_JOB_STEPS:
            return
        if self.long_jobs and not self.long_jobs.acquire(blocking=False):
            raise OverloadedError(
                "request", "Too many long simulations are running. Try again shortly, or ask for less precision."
            )
        self.is_long = True

    def close(self) -> None:
        if self.is_long and self.long_jobs:
            self.long_jobs.release()
        self.is_long = False
