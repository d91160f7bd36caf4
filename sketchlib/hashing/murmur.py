"""The hash of Apache DataSketches: MurmurHash3 x64 128 (Appleby) over an ID's own type."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from sketchlib.errors import InputError
from sketchlib.hashing import canonical
from sketchlib.hashing.buffers import frozen, present_in, spans_of, values_of
from sketchlib.hashing.tabulation import MISSING
from sketchlib.hashing.words import U64, load64, load_short, rotate_left
from sketchlib.jit import inlined, kernel

_C1 = U64(0x87C37B91114253D5)
_C2 = U64(0x4CF5AD432745937F)


@inlined
def _finish(state: np.uint64) -> np.uint64:
    state = (state ^ (state >> U64(33))) * U64(0xFF51AFD7ED558CCD)
    state = (state ^ (state >> U64(33))) * U64(0xC4CEB9FE1A85EC53)
    return state ^ (state >> U64(33))


@inlined
def _first_word(data: np.ndarray, start: int, end: int, seed: np.uint64) -> np.uint64:
    a = b = seed
    at = start
    while at + 16 <= end:
        a ^= rotate_left(load64(data, at) * _C1, 31) * _C2
        a = (rotate_left(a, 27) + b) * U64(5) + U64(0x52DCE729)
        b ^= rotate_left(load64(data, at + 8) * _C2, 33) * _C1
        b = (rotate_left(b, 31) + a) * U64(5) + U64(0x38495AB5)
        at += 16
    low = load64(data, at) if at + 8 <= end else load_short(data, at, end)
    a ^= (rotate_left(low * _C1, 31) * _C2) ^ U64(end - start)
    b ^= (rotate_left(load_short(data, at + 8, end) * _C2, 33) * _C1) ^ U64(end - start)
    a += b
    return _finish(a) + _finish(a + b)


@kernel
def _hash_spans(
    offsets: np.ndarray, data: np.ndarray, present: np.ndarray, seed: np.uint64
) -> np.ndarray:
    hashes = np.empty(len(present), np.uint64)
    for row in range(len(present)):
        start, end = offsets[row], offsets[row + 1]
        usable = present[row] and start < end
        hashes[row] = _first_word(data, start, end, seed) & ~U64(1) if usable else MISSING
    return hashes


def theta_hashes(columns: Sequence[pa.Array], seed: int) -> np.ndarray:
    """Each ID's 63-bit theta hash, shifted left by one; MISSING for null, NaN and empty IDs."""
    if len(columns) != 1:
        raise InputError("the datasketches hash has no composite IDs; give it one ID column")
    array = columns[0]
    array = canonical.plain(
        array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
    )
    present = present_in(array)
    if canonical.is_text(array.type) or canonical.is_binary(array.type):
        return _hash_spans(*spans_of(array), present, U64(seed))
    if pa.types.is_integer(array.type) or pa.types.is_null(array.type):
        words = values_of(array.cast(pa.int64(), safe=False), np.int64)
    elif pa.types.is_floating(array.type):
        floats = array.to_numpy(zero_copy_only=False)
        canonical.refuse_rounded(floats)
        present &= ~np.isnan(floats)
        words = floats.astype(np.float64) + 0.0  # -0.0 is 0.0
    else:
        raise InputError(
            f"the datasketches hash takes integers, floats, text and bytes, not {array.type}; "
            "cast the ID to the type your theta sketches were built from"
        )
    offsets = frozen(np.arange(0, 8 * len(words) + 1, 8))
    return _hash_spans(offsets, frozen(words.view(np.uint8)), present, U64(seed))
