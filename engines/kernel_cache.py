"""The disk cache of compiled kernels: safe for processes to share, and a damaged file is only a miss."""

import atexit
import hashlib
import pickle
import shutil
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import serialize
from numba.core.caching import FunctionCache

from engines.cache import cache_root, write_atomically

KEPT_SECONDS = 14 * 86_400
"""Another release's kernels outlast a rollback, or a holiday, and then go."""
STAMP = "turboquote.used"
FIRST_RELEASE_STAMP = "_warm_grid.done"
CHECKSUM_BYTES = hashlib.sha256().digest_size


def open_directory(digest: str) -> Path:
    """Gives a writable directory for the kernels of the sources with this digest."""
    directory = cache_root() / digest
    try:
        directory.mkdir(parents=True, exist_ok=True)
        write_atomically(directory / STAMP, b"")
    except OSError:
        # A read-only home costs a compilation at each start, not the start itself.
        directory = Path(tempfile.mkdtemp(prefix="turboquote-"))
        atexit.register(shutil.rmtree, directory, ignore_errors=True)
        return directory
    with suppress(OSError):
        _remove_unused(directory.parent)
    return directory


def _remove_unused(root: Path) -> None:
    """The root may be shared with other programs, so only a directory with our stamp is ever removed."""
    for directory in root.glob("[0-9a-f]" * 16):
        with suppress(OSError):
            stamps = [directory / name for name in (STAMP, FIRST_RELEASE_STAMP)]
            uses = [stamp.stat().st_mtime for stamp in stamps if stamp.exists()]
            if uses and max(uses) < time.time() - KEPT_SECONDS:
                shutil.rmtree(directory)


def _checksum(file: Path, content: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + content).digest()


def store(file: Path, value: object) -> None:
    """Keep a value for `recall`. A full disk costs the next process some time, and nothing else."""
    content = serialize.dumps(value)
    with suppress(OSError):
        write_atomically(file, _checksum(file, content) + content)


def recall(file: Path) -> Any:
    """Gives what `store` kept, or None if the file is missing or is not, to the bit, what was written."""
    try:
        whole = file.read_bytes()
    except OSError:
        return None
    checksum, content = whole[:CHECKSUM_BYTES], whole[CHECKSUM_BYTES:]
    return pickle.loads(content) if checksum == _checksum(file, content) else None


class _SignatureFiles:
    """One checked file for each signature, in place of Numba's index and numbered data files.

    Numba raises on a cut file and runs a garbled one. Two processes that add to its index at once can also
    leave one signature pointing at the other's code.
    """

    def __init__(self, directory: Path, name: str) -> None:
        self.directory, self.name = directory, name

    def _file(self, key: object) -> Path:
        digest = hashlib.sha256(repr((key, sys.implementation.cache_tag)).encode()).hexdigest()
        return self.directory / f"{self.name}-{digest[:16]}.kernel"

    def load(self, key: object) -> Any:
        stored_key, code = recall(self._file(key)) or (None, None)
        return code if stored_key == key else None

    def save(self, key: object, code: object) -> None:
        store(self._file(key), (key, code))

    def flush(self) -> None:
        for file in self.directory.glob(f"{self.name}-*.kernel"):
            file.unlink(missing_ok=True)


def keep_on_disk(dispatcher: Any, function: Callable[..., Any], directory: Path) -> None:
    """Does what Numba's `cache=True` does, but in our files. Numba has no public way to choose them."""
    name = f"{function.__module__}.{function.__name__}.{function.__code__.co_firstlineno}"
    dispatcher._cache = FunctionCache(function)
    dispatcher._cache._cache_file = _SignatureFiles(directory, name)
