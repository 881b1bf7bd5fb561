"""Numba decorators, with a disk cache that cannot go stale."""

import hashlib
import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from engines.kernel_cache import keep_on_disk, open_directory

Function = TypeVar("Function", bound=Callable[..., Any])

# Full fastmath assumes that nothing is infinite, and a missing barrier is.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy"}


def source_digest(*packages: Path) -> str:
    """Returns a hash of Numba's version and of all Python sources under these folders."""
    digest = hashlib.sha256(numba.__version__.encode())
    for path in (path for package in packages for path in sorted(package.rglob("*.py"))):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


ENGINES = Path(__file__).parent
# Numba notices a change to a kernel's own file alone, so the cache is keyed on all of them.
CACHE_DIRECTORY = open_directory(source_digest(ENGINES))
# Numba insists on a place that it could write to, and would otherwise look beside the sources.
numba.config.CACHE_DIR = str(CACHE_DIRECTORY)


def _cached(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**_OPTIONS | options)(function)
    keep_on_disk(dispatcher, function, CACHE_DIRECTORY)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that Python or another kernel calls."""
    return _cached(function)


def summing_kernel(function: Function) -> Function:
    """Compile a kernel whose sums may be reordered, which a vectorised reduction needs."""
    return _cached(function, fastmath={"contract", "reassoc"})


def undispatched(function: Function) -> Function:
    """Returns a kernel's compiled code itself, for arguments of exactly the types that it has already been called with.

    Numba works out each argument's type on every call, which for records and named tuples outlasts a small call. The
    compiled code checks nothing, and would read a strided array as if it were contiguous. So the tests set
    TURBOQUOTE_CHECK_KERNELS, under which any other type raises a `TypeError`.
    """
    return cast(Function, _only_version(function)) if len(function.overloads) == 1 else function  # type: ignore[attr-defined]


@cache
def _only_version(dispatcher: Any) -> Any:
    if os.environ.get("TURBOQUOTE_CHECK_KERNELS", "0") not in ("", "0"):
        return partial(_call_checked, dispatcher)
    return next(iter(dispatcher.overloads.values())).entry_point


def _call_checked(dispatcher: Any, *arguments: Any) -> Any:
    """Lets Numba judge the types: it compiles a second version for any that the first was not made for."""
    result = dispatcher(*arguments)
    if len(dispatcher.signatures) > 1:
        compiled, given = dispatcher.signatures[0], dispatcher.signatures[-1]
        raise TypeError(f"`{dispatcher.__name__}` runs undispatched for {compiled}, and was given {given}.")
    return result


def inlined(function: Function) -> Function:
    """Compile a helper into its callers, so that their loops still vectorise."""
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS)(function))


def uncounted(function: Function) -> Function:
    """Compile an inlined helper that allocates nothing, without the reference counts that would dwarf its work."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(forceinline=True, **_OPTIONS, **options)(function))
