"""Keeps freed memory for the next request."""

import ctypes
import sys

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3
"""From glibc's malloc.h."""


def reuse_large_buffers() -> None:
    """By default glibc hands each large buffer back to the kernel, and the next one faults its pages in afresh.

    That is two thirds of what receiving and answering a megabyte costs.
    """
    if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "mallopt"):
        library.mallopt(MMAP_THRESHOLD, 32 << 20)
        library.mallopt(TRIM_THRESHOLD, 64 << 20)
