"""Numba decorators, with a disk cache that cannot go stale."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath assumes that nothing is infinite, and a missing barrier is.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy"}


@cache
def source_digest() -> str:
    """Numba notices a change to a kernel's own file alone, so the cache is keyed on all of them."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _cache_directory() -> str:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 - never raises
    directory = Path(os.environ.get("TURBOQUOTE_CACHE_DIR") or Path(home, "turboquote"), source_digest())
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        # A read-only home costs a compilation at each start, not the start itself.
        return tempfile.mkdtemp(prefix="turboquote-")
    return str(directory)


CACHE_DIRECTORY = numba.config.CACHE_DIR = _cache_directory()


def kernel(function: Function) -> Function:
    """Compile a function that Python or another kernel calls."""
    return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, which a vectorised reduction needs."""
    return cast(Function, numba.njit(cache=True, **{**_OPTIONS, "fastmath": {"contract", "reassoc"}})(function))


def inlined(function: Function) -> Function:
    """Compile a helper into its callers, so that their loops still vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))
