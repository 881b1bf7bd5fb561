"""Where a task gives way."""

import sys
import time
from collections import defaultdict
from contextvars import copy_context
from pathlib import Path

from engines import interrupts


def calling_at_checkpoints(action, task, *arguments):
    """Runs the task, and calls `action` wherever a worker could run other work."""
    context = copy_context()
    context.run(interrupts.give_way.set, action)
    return context.run(task, *arguments)


def checkpoints_in(task, *arguments):
    passed = []
    calling_at_checkpoints(lambda: passed.append(None), task, *arguments)
    return len(passed)


def longest_stretches(task, *arguments, count=5):
    """Prints the longest CPU times between two checkpoints, and where those stand. It is for tuning, not for tests."""
    stretches = defaultdict(list)
    last, since = "the start", time.process_time()

    def note(place=None):
        nonlocal last, since
        seconds, frame = time.process_time() - since, sys._getframe(1)
        while frame.f_code.co_filename == interrupts.__file__:
            frame = frame.f_back
        place = place or f"{'/'.join(Path(frame.f_code.co_filename).parts[-2:])}:{frame.f_lineno}"
        stretches[last, place].append(seconds)
        last, since = place, time.process_time()

    calling_at_checkpoints(note, task, *arguments)
    note("the end")
    for (start, end), times in sorted(stretches.items(), key=lambda item: -max(item[1]))[:count]:
        print(f"{1000 * max(times):8.1f} ms at most, {sum(times):6.2f} s in {len(times):,} times: {start} to {end}")
