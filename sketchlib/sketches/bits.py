"""Short signatures: hashes rounded down to a float with few mantissa bits."""

import numpy as np

from sketchlib.hashing.words import U64, leading_zeros
from sketchlib.jit import inlined, kernel


@inlined
def dropped_bits(value: np.uint64, r: int) -> int:
    """How many low bits lie beyond the `r` that follow the leading 1."""
    return max(63 - leading_zeros(value) - r, 0)


@inlined
def shorten(value: np.uint64, r: int) -> np.uint64:
    dropped = U64(dropped_bits(value, r))
    return (U64(value) >> dropped) << dropped


@kernel
def shorten_all(hashes: np.ndarray, r: int) -> np.ndarray:
    """Every hash shortened. Neighbours may become equal."""
    short = np.empty(len(hashes), np.uint64)
    for i in range(len(hashes)):
        short[i] = shorten(hashes[i], r)
    return short
