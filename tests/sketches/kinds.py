"""Small sketches of every kind, so that a few hundred IDs cross every regime."""

from functools import partial

import pytest

from sketchlib import BottomK, HyperMinHash

MAKERS = {
    "bottom-k": partial(BottomK.from_ids, k=16),
    "full hashes": partial(BottomK.from_ids, k=20, full_hashes=True, seed=2**64 - 1),
    "rate floor": partial(BottomK.from_ids, k=16, min_rate=0.3),
    "hyperminhash": partial(HyperMinHash.from_ids, p=5),
    "tiny registers": partial(HyperMinHash.from_ids, p=4, q=2, r=3, seed=0),
    "wide registers": partial(HyperMinHash.from_ids, p=7, q=6, r=24),
}

every_kind = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
