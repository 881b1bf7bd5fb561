"""One request's claim on the workers."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Semaphore

from app.workers.pool import Pool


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
