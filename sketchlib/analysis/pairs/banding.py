"""Choosing the bands of a similarity join: the cheapest that reach the recall asked for."""

import math
from typing import NamedTuple

import numpy as np

from sketchlib.analysis.pairs.index import Shape
from sketchlib.analysis.pairs.signatures import DIGIT_VALUES, DIGITS, bins_for, sign
from sketchlib.sketches.array import NO_THRESHOLD, SketchArray

MOST_BANDS = 128
BYTES_A_BAND = 20

_WIDEST = 12
_PROBED_SETS = 2048
_FILTER_MISSES = 0.05
"""The share of the allowed misses that the b-bit filter may use."""

# Relative costs: throwing one sample at a bin, indexing one band key, filtering one collision.
_THROW, _BAND, _COLLISION = 1.5, 12.0, 8.0


class Banding(NamedTuple):
    """Sets are compared if they agree on all `width` bins of a band, and on `digits` digits.

    With a width of 0, every pair goes to the filter.
    """

    bands: int
    width: int
    digits: int


def choose_banding(
    sets: SketchArray, shape: Shape, threshold: float, recall: float, most_bands: int
) -> Banding | None:
    """A banding that finds a pair at `threshold` with probability `recall`, if any does."""
    allowed = 1 - recall
    if not allowed:
        return None
    columns = len(sets) - shape.first_column
    pairs = shape.rows * columns / (2 if shape.once else 1)
    options = []
    for width, collisions in enumerate(_collision_rates(sets, shape)):
        bands = _bands_needed(sets, threshold, width, allowed * (1 - _FILTER_MISSES), most_bands)
        if bands is None:
            break
        bins = bins_for(bands, width)
        signing = _THROW * bins * math.log(bins) + _BAND * bands
        options.append(
            (len(sets) * signing + _COLLISION * bands * pairs * collisions, bands, width)
        )
    _, bands, width = min(options)
    if len(options) == 1:
        # No band helps at so low a threshold, and the sparse product beats trying every pair.
        return None
    agreement = _agreement(sets, threshold, bins_for(bands, width))
    return Banding(bands, width, _digits_needed(agreement, allowed * _FILTER_MISSES))


def _bands_needed(
    sets: SketchArray, threshold: float, width: int, misses: float, most: int
) -> int | None:
    bands = 1
    while bands <= most:
        collision = _agreement(sets, threshold, bins_for(bands, width)) ** width
        if (1 - collision) ** bands <= misses:
            return bands
        if 1 - collision == 1:
            return None
        bands = max(bands + 1, math.ceil(math.log(misses) / math.log1p(-collision)))
    return None


def _agreement(sets: SketchArray, jaccard: float, bins: int) -> float:
    """The least chance that two sets of this similarity agree on a bin.

    A sampled set with few hashes leaves bins empty that its dropped hashes would have won. At
    worst the bins then measure the samples' own similarity, which is at least J / (2 - J).
    """
    sampled = sets.thresholds != np.uint64(NO_THRESHOLD)
    if not sampled.any():
        return jaccard
    fewest = int(np.diff(sets.offsets)[sampled].min())
    return jaccard * max(-math.expm1(-fewest / bins), 1 / (2 - jaccard))


def _digits_needed(agreement: float, misses: float) -> int:
    """The most agreeing digits to demand while rejecting at most that share of such pairs."""
    chance = agreement + (1 - agreement) / DIGIT_VALUES
    rejected = 0.0
    for digits in range(DIGITS):
        rejected += math.comb(DIGITS, digits) * chance**digits * (1 - chance) ** (DIGITS - digits)
        if rejected > misses:
            return digits
    return DIGITS


def _collision_rates(sets: SketchArray, shape: Shape) -> list[float]:
    """For each width from 0, the share of pairs that agree on a band, measured on a sample."""
    random = np.random.default_rng(0)
    chosen = random.choice(len(sets), min(len(sets), _PROBED_SETS), replace=False)
    is_row, is_column = chosen < shape.rows, chosen >= shape.first_column
    selves = int((is_row & is_column).sum())
    pairs = max(int(is_row.sum()) * int(is_column.sum()) - selves, 1)
    trials = DIGITS // _WIDEST
    bins = sign(sets.take(chosen), trials * _WIDEST, 1).bands.reshape(_WIDEST, trials, len(chosen))
    rates = [1.0]
    for keys in np.cumsum(bins, axis=0, dtype=np.uint32):
        columns = np.sort(keys[:, is_column], axis=1)
        collisions = sum(
            int((held.searchsorted(asked, "right") - held.searchsorted(asked)).sum()) - selves
            for held, asked in zip(columns, np.sort(keys[:, is_row], axis=1), strict=True)
        )
        rates.append(collisions / trials / pairs)
    return rates
