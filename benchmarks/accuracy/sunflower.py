"""Pagh, Stöckel and Woodruff's sunflower: m sets that share a core and nothing else.

Every contender gets the bits that our sketch of a set takes. The baselines are given ideal hashing,
by drawing their minima, and the two MinHash ones are told the sets' sizes and shape as well.
"""

import math

import numpy as np

from benchmarks.accuracy.coverage import rmse
from benchmarks.accuracy.families import run as ids_from
from benchmarks.accuracy.theta import our_intersection
from sketchlib import BottomK

SIZE, CORE, K = 20_000, 2000, 512
COUNTS = (2, 4, 8, 16, 32)
_MOST_SUBSETS = 1 << 8


def _minima(random, sets, permutations):
    core = random.standard_exponential(permutations, np.float32) / CORE
    petals = random.standard_exponential((sets, permutations), np.float32) / (SIZE - CORE)
    return np.minimum(petals, core)


def minhash(minima):
    """The m-way Jaccard index, times the union that it implies."""
    sets, jaccard = len(minima), np.mean((minima == minima[0]).all(axis=0))
    return jaccard * sets * SIZE / (1 + (sets - 1) * jaccard)


def one_bit_minhash(minima):
    """The core at which all sets agree on a bit as often as they did."""
    bits, sets = minima.view(np.uint32) >> 3 & 1, len(minima)
    cores = np.linspace(1e-6, SIZE / 2, 500)
    # With j given sets all holding the core's minimum, and the others agreeing by chance.
    held = [cores / (cores + j * (SIZE - cores)) for j in range(sets + 1)]
    through_core = sum(math.comb(sets, j) * held[j] for j in range(sets + 1))
    without_core = np.prod([1 - held_j for held_j in held[1:]], axis=0)
    agreement = (through_core + without_core) / 2**sets
    return np.interp(np.mean((bits == bits[0]).all(axis=0)), agreement, cores)


def inclusion_exclusion(minima):
    unions, signs = np.full((1, minima.shape[1]), np.inf, np.float32), np.array([-1])
    for row in minima:
        unions, signs = np.r_[unions, np.minimum(unions, row)], np.r_[signs, -signs]
    return max(signs @ ((minima.shape[1] - 1) / unions.sum(axis=1, dtype=float)), 0)


def run(seeds):
    random = np.random.default_rng(6)
    petals = [ids_from(SIZE * (i + 1), SIZE - CORE) for i in range(max(COUNTS))]
    sets = [np.r_[ids_from(0, CORE), petal] for petal in petals]
    bits = 8 * len(BottomK.from_ids(sets[0], k=K).to_bytes())
    found = np.full((len(COUNTS), 4, seeds), np.nan)
    for seed in range(seeds):
        ours = [BottomK.from_ids(ids, k=K, seed=seed) for ids in sets]
        minima = _minima(random, len(sets), bits)
        for row, count in zip(found, COUNTS, strict=True):
            whole = minima[:count, : bits // 32]
            row[:3, seed] = (
                our_intersection(ours[:count]),
                minhash(whole),
                one_bit_minhash(minima[:count]),
            )
            if 1 << count <= _MOST_SUBSETS:
                row[3, seed] = inclusion_exclusion(whole)
    names = ("bottom-k", "k-permutation MinHash", "1-bit MinHash", "inclusion-exclusion")
    return [
        {"sets": count}
        | {name: rmse(values, CORE) / CORE for name, values in zip(names, row, strict=True)}
        for count, row in zip(COUNTS, found, strict=True)
    ]
