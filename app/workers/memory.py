"""Tells the C library when to keep freed memory for the next request, and when to hand it back."""

import ctypes
import sys
from functools import cache

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3
"""These numbers come from glibc's malloc.h."""


@cache
def _glibc() -> ctypes.CDLL | None:
    return library if sys.platform == "linux" and hasattr(library := ctypes.CDLL(None), "malloc_trim") else None


def reuse_large_buffers() -> None:
    """Keeps freed buffers in the process.

    By default glibc hands each large one back to the kernel, and the next faults its pages in afresh. That is two
    thirds of what receiving and answering a megabyte costs.
    """
    if library := _glibc():
        library.mallopt(MMAP_THRESHOLD, 32 << 20)
        library.mallopt(TRIM_THRESHOLD, 64 << 20)


def hand_back_memory() -> None:
    """Returns all free pages to the kernel. By itself glibc returns only those at the top of its heap."""
    if library := _glibc():
        library.malloc_trim(0)
