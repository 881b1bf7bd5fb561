"""How much memory a value really holds."""

import sys
from typing import Any

import numpy as np

from engines.problem.clock import Clock

ARRAY_HEADER_BYTES = 160
PERIOD_BYTES = 120
"""A place in a clock's tuple and in its tables. The periods themselves are mostly shared."""
SMALL = (float, int, bool, type(None))


def footprint(value: Any) -> int:
    """Each object counts once, and a view counts as the array that it keeps alive."""
    seen, waiting, total = set(), [value], 0
    while waiting:
        each = waiting.pop()
        if isinstance(each, SMALL):
            total += 24
        elif id(each) not in seen:
            seen.add(id(each))
            if isinstance(each, np.ndarray):
                total += ARRAY_HEADER_BYTES + (each.nbytes if each.base is None else 0)
                waiting.append(each.base)
            elif isinstance(each, Clock):
                total += PERIOD_BYTES * len(each.periods)
            else:
                total += sys.getsizeof(each)
                if isinstance(each, dict):
                    waiting += [*each, *each.values()]
                elif isinstance(each, tuple | list):
                    waiting += each
                elif not callable(each) and hasattr(each, "__dict__"):
                    waiting += vars(each).values()
    return total
