"""Seeded tabulation hashing, after Aamand, Das, Kipouridis, Knudsen, Rasmussen and Thorup.

We depart from the paper by mixing each key with a fixed bijection first. The guarantees hold for
any set of keys, so they survive, and keys with few distinct bytes lose their heavy tails.
"""

from functools import lru_cache

import numpy as np

from sketchlib.hashing.buffers import frozen
from sketchlib.hashing.words import U64
from sketchlib.hashing.xxh64 import SEED, xxh64_word
from sketchlib.jit import inlined, kernel

MISSING = U64((1 << 64) - 1)
"""What a row without an ID hashes to. No ID does, so it is above every threshold."""


@lru_cache(maxsize=16)
def tables_for(seed: int) -> np.ndarray:
    """Indexed by output word, then 0 for lookups or 1 for permutations, then byte and value."""
    return frozen(_draw_tables(U64(seed)))


@kernel
def _draw_tables(seed: np.uint64) -> np.ndarray:
    tables = np.empty((2, 2, 8, 256), np.uint64)
    stream = xxh64_word(seed, SEED)
    drawn = 0
    for word in range(2):
        for byte in range(8):
            for value in range(256):
                tables[word, 0, byte, value] = xxh64_word(U64(drawn), stream)
                drawn += 1
        for byte in range(8):
            shuffled = tables[word, 1, byte]
            for value in range(256):
                other = xxh64_word(U64(drawn), stream) % U64(value + 1)
                drawn += 1
                shuffled[value] = shuffled[other]
                shuffled[other] = U64(value) << U64(8 * byte)
    return tables


@inlined
def _look_up(tables: np.ndarray, word: int, stage: int, key: np.uint64) -> np.uint64:
    result = U64(0)
    for byte in range(8):
        result ^= tables[word, stage, byte, (key >> U64(8 * byte)) & U64(255)]
    return result


@inlined
def one_permutation(tables: np.ndarray, key: np.uint64) -> np.uint64:
    """Tabulation-1Permutation: the hash of a bottom-k sketch."""
    simple = _look_up(tables, 0, 0, xxh64_word(key, SEED))
    result = (simple & U64((1 << 56) - 1)) | tables[0, 1, 7, simple >> U64(56)]
    return min(result, MISSING - U64(1))


@inlined
def permutation(tables: np.ndarray, word: int, key: np.uint64) -> np.uint64:
    """Word 0 or 1 of the 128-bit Tabulation-Permutation: the hash of HyperMinHash."""
    return _look_up(tables, word, 1, _look_up(tables, word, 0, xxh64_word(key, SEED)))


@kernel
def hash_keys(tables: np.ndarray, keys: np.ndarray, present: np.ndarray) -> np.ndarray:
    hashes = np.empty(len(keys), np.uint64)
    for row in range(len(keys)):
        hashes[row] = one_permutation(tables, keys[row]) if present[row] else MISSING
    return hashes
