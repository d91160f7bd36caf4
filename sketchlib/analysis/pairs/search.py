"""The two ways to find candidate pairs among sets in memory: by shared samples, and by bands."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sketchlib.analysis.pairs import banding
from sketchlib.analysis.pairs.index import MOST_KEYS, Index, Shape, index_bands, index_hashes
from sketchlib.analysis.pairs.product import Candidates, multiply
from sketchlib.analysis.pairs.signatures import agreements, sign
from sketchlib.sketches.array import SketchArray

BYTES_A_HASH = 36
"""At the peak of indexing: the hash, its sorted word, its set, its span, its state, its holder."""

BYTES_A_SET = 128
BYTES_A_SIGNATURE = 64 + 40 * banding.BYTES_A_BAND


@dataclass(frozen=True)
class Search:
    """An index, and for a search by bands the filter that its collisions must pass."""

    index: Index
    digits: np.ndarray | None = None
    digits_needed: int = 0

    def candidates(self, sets: SketchArray, rows: np.ndarray, size: int) -> Iterator[Candidates]:
        for block in multiply(self.index, sets, rows, size):
            if self.digits is None:
                yield block
            else:
                kept = agreements(self.digits, block.a, block.b) >= self.digits_needed
                yield Candidates(block.a[kept], block.b[kept], None)


def by_samples(sets: SketchArray, shape: Shape) -> Search:
    """Finds every pair that shares a sample."""
    return Search(index_hashes(sets, shape))


def by_bands(
    sets: SketchArray, shape: Shape, threshold: float, recall: float, memory: int
) -> Search:
    """Finds a pair of that Jaccard index or more with at least the probability `recall`."""
    spare = max((memory - sets.entries.nbytes) // len(sets), BYTES_A_SIGNATURE)
    most = min(spare // banding.BYTES_A_BAND, MOST_KEYS // len(sets), banding.MOST_BANDS)
    chosen = banding.choose_banding(sets, shape, threshold, recall, most)
    if chosen is None:
        return by_samples(sets, shape)
    bands, digits = sign(sets, chosen.bands, chosen.width)
    return Search(index_bands(bands, shape), digits, chosen.digits)
