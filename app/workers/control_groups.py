"""Reads the limits that a container or a systemd unit sets on this process, in either version of Linux's cgroups."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

ROOT = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def cpu_quotas() -> Iterator[float]:
    """Yields each quota that binds this process, in cores."""
    for group in _groups("cpu"):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            # No quota reads `max` in version 2, and -1 in version 1.
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((group / name).read_text() for name in names).split())
                if quota > 0:
                    yield quota / period


def memory_limits() -> Iterator[int]:
    """Yields each limit on memory that binds this process, in bytes. Version 1 gives a vast number for none."""
    for group in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                yield int((group / name).read_text())


def out_of_memory_kills() -> int:
    """Returns how many processes of this one's group the kernel has killed for memory, or 0 if it does not say."""
    for group in _groups("memory"):
        for name in ("memory.events", "memory.oom_control"):
            with suppress(OSError):
                if found := re.search(r"^oom_kill (\d+)", (group / name).read_text(), re.MULTILINE):
                    return int(found[1])
    return 0


def _groups(controller: str) -> Iterator[Path]:
    """Yields the folders of this process's group and of those above it, the innermost first.

    A container sees its own group as the root, and a systemd unit's lies further down. Version 1 has a tree for each
    controller, and version 2 has one for all.
    """
    paths = {controller: "", "": ""}
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            paths.update(dict.fromkeys(paths.keys() & controllers.split(","), path.lstrip("/")))
    for tree, path in paths.items():
        yield from (ROOT / tree / group for group in (Path(path), *Path(path).parents))
