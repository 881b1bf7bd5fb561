"""A block of paths, held as rows of one flat array.

Every row starts at an offset that is known at compile time. That lets the compiler prove that two
rows never overlap, so loops over several of them vectorise, and a kernel takes one array argument.
"""

import numpy as np

from engines.arrays import Floats, Integers, Words
from engines.compiled import inlined, kernel
from engines.numerics.masks import LANES, lowest_bit, outside_mask

CAPACITY = 16_384
"""Paths in a block: enough to hide the cost of calling a kernel, and few enough for a step's rows to stay in cache."""
STRIDE = CAPACITY + 72  # rows a power of two apart would fight for the same cache sets

(
    PATH,  # index within the block as it started
    LOG_SPOT,
    WEIGHT,  # probability of no hit so far, times any likelihood ratio
    KNOCKED,  # the same for a hit
    VALUE,  # discounted payouts so far
    CONTROL,  # the loan parity control: deflated spot at the hit over today's, less 1
    PREVIOUS,  # log spot at the start of the step
    VARIANCE,  # what the path's variance would be over the whole leg
    VARIANCE_SLOPE,  # how that changes with the log spot, under a model with skew
    START,  # the step's start and end, as shares of the leg
    END,
    NORMAL,
    SECOND_NORMAL,
    SPARE_NORMAL,  # Box-Muller makes two at a time
    UNIFORM,
    SCRATCH,
    SIGN,  # -1 for the second path of an antithetic pair
    LOWER_SHARE,  # probability of leaving by each barrier during the step
    UPPER_SHARE,
    HIT_TIME,  # as a share of the leg
    HAZARD,  # what is left of the exponential wait for the next jump
    MODEL_STATE,  # for the dynamics' own use
    MONITOR_STATE,  # for the monitor's own use
    UNWINDING_ROWS,  # the first of the eight that `unwinding` names
) = range(0, 24 * STRIDE, STRIDE)
FIRST_FREE_ROW = UNWINDING_ROWS + 8 * STRIDE

CACHE_LINE = 64
"""In bytes. Rows start on one, so that no vector straddles two."""
STREAM_WORDS = 4
TINY_WEIGHT = 1e-300
"""A path with less is dead. Smaller numbers are subnormal, and slow."""


class Layout:
    """A layout says which rows a run uses beyond the fixed ones, and which must follow a path when it moves."""

    def __init__(self) -> None:
        self.length = FIRST_FREE_ROW
        self.carried = {PATH, LOG_SPOT, WEIGHT, KNOCKED, VALUE, CONTROL, SPARE_NORMAL}

    def carry(self, *rows: int) -> None:
        self.carried.update(rows)

    def allocate(self, count: int = 1, carried: bool = False) -> int:
        """Adds `count` rows, and gives the offset of the first."""
        first, self.length = self.length, self.length + count * STRIDE
        if carried:
            self.carry(*range(first, self.length, STRIDE))
        return first


class _Workspace:
    """The arrays of one block. They are kept for the next, so that their pages are faulted in once."""

    def __init__(self) -> None:
        self.state = np.empty(0)
        self.streams = np.empty(STREAM_WORDS * STRIDE, dtype=np.uint64)
        self.found = np.empty(STRIDE, dtype=np.int64)

    def reserve(self, length: int) -> Floats:
        if len(self.state) < length:
            padded = np.zeros(length + CACHE_LINE // 8)
            self.state = padded[-padded.ctypes.data % CACHE_LINE // 8 :]
        return self.state


_free_workspaces: list[_Workspace] = []
"""A process has a second one only if a block has begun while another had given way."""


class Block:
    """A block's live paths fill its first `size` places, and a stage works on the first `active` of them."""

    def __init__(self, layout: Layout, size: int) -> None:
        self._workspace = space = _free_workspaces.pop() if _free_workspaces else _Workspace()
        self.state, self.streams, self.found = space.reserve(layout.length), space.streams, space.found
        self.carried = np.array(sorted(layout.carried))
        self.size = self.active = size
        self.draws = 0
        self.listed_dead: int | None = None
        """How many paths `found` lists, if they are all that have died since the last were retired."""
        self.results = np.empty((size, 3))
        """VALUE, CONTROL and KNOCKED of each finished path, in the starting order."""
        _start(self.state, size)

    def close(self) -> None:
        """Leaves the block's arrays to the next block."""
        _free_workspaces.append(self._workspace)

    def __getitem__(self, row: int) -> Floats:
        return self.state[row : row + self.active]

    def rows(self, first: int, count: int) -> Floats:
        return self.state[first : first + count * STRIDE].reshape(count, STRIDE)[:, : self.active]

    def in_starting_order(self, values: Floats) -> Floats:
        """Puts each live path's value at its starting index, with 0 for the paths that are gone."""
        ordered = np.zeros(len(self.results))
        ordered[self[PATH].astype(np.int64)] = values
        return ordered

    def retire_dead(self, row: int = WEIGHT) -> None:
        """Records and removes the paths whose entry in a row is zero."""
        count, self.listed_dead = self.listed_dead, None
        if count is None or row != WEIGHT:
            count = list_outside(self.state, self.size, self.found, row, -TINY_WEIGHT, TINY_WEIGHT, True)
        if count:
            retire(self.state, self.streams, self.size, self.carried, self.found[:count], self.results)
            self.size = self.active = self.size - count

    def retire_all(self) -> None:
        _retire_all(self.state, self.size, self.results)

    def focus_on_unfinished(self, keeps_dead: bool) -> None:
        """Makes the active paths those that have yet to reach the end of the leg."""
        self.active = _gather_unfinished(self.state, self.streams, self.active, self.carried, self.found, keeps_dead)


@kernel
def list_outside(
    state: Floats, size: int, found: Integers, row: int, low: float, high: float, inverts: bool | np.bool_
) -> int:
    """Lists the paths whose entry in a row is not strictly between two bounds, or else the others; and counts them."""
    count = 0
    for first in range(0, size, LANES):
        word = outside_mask(state, row + first, low, high)
        word = (~word if inverts else word) & (~np.uint64(0) >> np.uint64(max(first + LANES - size, 0)))
        while word:
            found[unsigned(count)] = first + lowest_bit(word)
            word &= word - np.uint64(1)
            count += 1
    return count


@inlined
def _record(state: Floats, path: int, results: Floats) -> None:
    place = unsigned(int(state[unsigned(PATH + path)]))
    results[place, 0] = state[unsigned(VALUE + path)]
    results[place, 1] = state[unsigned(CONTROL + path)]
    results[place, 2] = state[unsigned(KNOCKED + path)]


@kernel
def _retire_all(state: Floats, size: int, results: Floats) -> None:
    for path in range(size):
        _record(state, path, results)


@kernel
def _start(state: Floats, size: int) -> None:
    for path in range(size):
        state[PATH + path] = path
        state[WEIGHT + path] = state[END + path] = 1.0
        state[KNOCKED + path] = state[VALUE + path] = state[CONTROL + path] = state[START + path] = 0.0
        state[LOWER_SHARE + path] = state[UPPER_SHARE + path] = 0.0


@kernel
def retire(state: Floats, streams: Words, size: int, carried: Integers, found: Integers, results: Floats) -> None:
    for index in range(len(found) - 1, -1, -1):
        path = found[unsigned(index)]
        size -= 1
        _record(state, path, results)
        for row in carried:
            state[unsigned(row + path)] = state[unsigned(row + size)]
        for word in range(STREAM_WORDS):
            streams[unsigned(word * STRIDE + path)] = streams[unsigned(word * STRIDE + size)]


@kernel
def _gather_unfinished(
    state: Floats, streams: Words, active: int, carried: Integers, found: Integers, keeps_dead: bool
) -> int:
    count = 0
    for index in range(list_outside(state, active, found, END, -1.0, 1.0, np.bool_(True))):
        found[count] = found[index]
        count += keeps_dead | (state[WEIGHT + found[index]] != 0.0)
    # Only the unfinished paths behind the first `count` places need to move.
    mover = count
    for place in range(count):
        if state[END + place] < 1.0 and (keeps_dead or state[WEIGHT + place] != 0.0):
            continue
        mover -= 1
        path = found[mover]
        for row in carried:
            state[row + path], state[row + place] = state[row + place], state[row + path]
        for row in range(0, STREAM_WORDS * STRIDE, STRIDE):
            streams[row + path], streams[row + place] = streams[row + place], streams[row + path]
    return count


@inlined
def unsigned(index: int) -> np.uint64:
    """Spares Numba the test for a negative index."""
    return np.uint64(index)
