"""XXH64 (Collet), under the seed that Spark's `xxhash64` uses."""

import numpy as np

from sketchlib.hashing.words import U64, load32, load64, rotate_left
from sketchlib.jit import inlined, kernel

SEED = U64(42)

_P1 = U64(0x9E3779B185EBCA87)
_P2 = U64(0xC2B2AE3D27D4EB4F)
_P3 = U64(0x165667B19E3779F9)
_P4 = U64(0x85EBCA77C2B2AE63)
_P5 = U64(0x27D4EB2F165667C5)


@inlined
def _round(state: np.uint64, word: np.uint64) -> np.uint64:
    return rotate_left(state + word * _P2, 31) * _P1


@inlined
def _absorb(state: np.uint64, word: np.uint64) -> np.uint64:
    return rotate_left(state ^ _round(U64(0), word), 27) * _P1 + _P4


@inlined
def _avalanche(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> U64(33))) * _P2
    state = (state ^ (state >> U64(29))) * _P3
    return state ^ (state >> U64(32))


@inlined
def xxh64_word(word: np.uint64, seed: np.uint64) -> np.uint64:
    """XXH64 of a word's eight bytes. For a fixed seed this is a bijection."""
    return _avalanche(_absorb(U64(seed) + _P5 + U64(8), U64(word)))


@inlined
def xxh64_span(data: np.ndarray, start: int, end: int) -> np.uint64:
    """XXH64 of `data[start:end]`."""
    at = start
    state = SEED + _P5
    if end - start >= 32:
        a, b, c, d = SEED + _P1 + _P2, SEED + _P2, SEED, SEED - _P1
        while at + 32 <= end:
            a, b = _round(a, load64(data, at)), _round(b, load64(data, at + 8))
            c, d = _round(c, load64(data, at + 16)), _round(d, load64(data, at + 24))
            at += 32
        state = rotate_left(a, 1) + rotate_left(b, 7) + rotate_left(c, 12) + rotate_left(d, 18)
        for lane in (a, b, c, d):
            state = (state ^ _round(U64(0), lane)) * _P1 + _P4
    state += U64(end - start)
    while at + 8 <= end:
        state = _absorb(state, load64(data, at))
        at += 8
    if at + 4 <= end:
        state = rotate_left(state ^ (load32(data, at) * _P1), 23) * _P2 + _P3
        at += 4
    while at < end:
        state = rotate_left(state ^ (U64(data[U64(at)]) * _P5), 11) * _P1
        at += 1
    return _avalanche(state)


@kernel
def _xxh64_all(data: np.ndarray) -> np.uint64:
    return xxh64_span(data, 0, len(data))


def xxh64(data: bytes) -> int:
    return int(_xxh64_all(np.frombuffer(memoryview(data).toreadonly(), np.uint8)))
