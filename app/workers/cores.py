"""How many cores this process may really use."""

import math
import os

from app.workers.control_groups import cpu_quotas

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
"""BLAS rounds differently with each number of threads, and reads these when NumPy is first imported."""


def available_cores() -> int:
    """Returns the cores that the affinity and any quota allow. `os.cpu_count` sees the whole machine."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *map(math.ceil, cpu_quotas())])
