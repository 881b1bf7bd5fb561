"""One SFC64 stream a path, derived from the seed and the path's index alone.

SFC64 is Doty-Humphrey's small fast chaotic generator. Two uniforms U and V give two normals by Box-Muller:
`sqrt(-2 ln U)` times the cosine and the sine of `2 pi V`.

Source: SFC64 as NumPy has it, bit for bit. Test: tests/engines/test_numerics.py.
"""

import math

import numpy as np

from engines.arrays import Floats, Words
from engines.compiled import inlined, kernel
from engines.numerics.elementary import log, sine_and_cosine
from engines.simulation.block import STRIDE, unsigned

FIRST, SECOND, THIRD, COUNTER = range(0, 4 * STRIDE, STRIDE)
GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
ONE_BITS = np.float64(1.0).view(np.uint64)


def stream_keys(seed: int) -> Words:
    return np.random.SeedSequence(seed).generate_state(4, np.uint64).astype(np.uint64)


@inlined
def mix(word: np.uint64) -> np.uint64:
    """Scrambles a word by the SplitMix64 finaliser."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def seed_stream(streams: Words, path: int, index: int, first: np.uint64, second: np.uint64, third: np.uint64) -> None:
    offset = np.uint64(index) * GOLDEN_RATIO
    streams[FIRST + path] = mix(first + offset)
    streams[SECOND + path] = mix(second + offset)
    streams[THIRD + path] = mix(third + offset)
    streams[COUNTER + path] = 1


@kernel
def seed_streams(streams: Words, size: int, keys: Words, first_path: int, pairing: int) -> None:
    """Starts each path's stream. With `pairing` 1, paths 2k and 2k + 1 share one."""
    first_key, second_key, third_key = keys[0], keys[1], keys[2]
    for path in range(size):
        seed_stream(streams, path, (first_path + path) >> pairing, first_key, second_key, third_key)


@inlined
def next_word(streams: Words, path: int) -> np.uint64:
    second, third, counter = streams[SECOND + path], streams[THIRD + path], streams[COUNTER + path]
    word: np.uint64 = streams[FIRST + path] + second + counter
    streams[FIRST + path] = second ^ (second >> np.uint64(11))
    streams[SECOND + path] = third + (third << np.uint64(3))
    streams[THIRD + path] = ((third << np.uint64(24)) | (third >> np.uint64(40))) + word
    streams[COUNTER + path] = counter + np.uint64(1)
    return word


@inlined
def to_uniform(word: np.uint64) -> float:
    """Turns a word's top 52 bits into a number strictly between 0 and 1."""
    return float(np.uint64((word >> np.uint64(12)) | ONE_BITS).view(np.float64)) - (1.0 - 2.0**-53)


@kernel
def draw_uniforms(state: Floats, streams: Words, size: int, row: int) -> None:
    for path in range(size):
        state[unsigned(row + path)] = to_uniform(next_word(streams, path))


@kernel
def draw_normal_pairs(state: Floats, streams: Words, size: int, first_row: int, second_row: int) -> None:
    """Fills two rows by Box-Muller. The angle covers a quarter turn, and two spare bits choose the quarter."""
    for path in range(size):
        radius = math.sqrt(-2.0 * log(to_uniform(next_word(streams, path))))
        word = next_word(streams, path)
        sine, cosine = sine_and_cosine((to_uniform(word) - 0.5) * (math.pi / 2))
        radius = -radius if word & np.uint64(1) else radius
        swapped = word & np.uint64(2)
        state[unsigned(first_row + path)] = radius * (sine if swapped else cosine)
        state[unsigned(second_row + path)] = radius * (cosine if swapped else sine)
