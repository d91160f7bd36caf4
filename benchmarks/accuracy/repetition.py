"""Aamand and others: one large, strongly hashed sketch against a median of 2-independent ones."""

import statistics
import timeit

import numpy as np

from benchmarks.accuracy.coverage import rmse
from benchmarks.accuracy.families import byte_grid
from sketchlib import BottomK
from sketchlib.jit import kernel

K, REPEATS = 1025, 5


@kernel
def _multiply_shift_count(keys, k, factors):
    """A bottom-k count under pair-multiply-shift, which is 2-independent, by buffer and select."""
    half, low = np.uint64(32), np.uint64(0xFFFFFFFF)
    buffer, filled, threshold = np.empty(4 * k, np.uint64), 0, low
    for key in keys:
        value = (factors[0] * (key >> half) + factors[1] * (key & low) + factors[2]) >> half
        if value < threshold:
            buffer[filled] = value
            filled += 1
            if filled == len(buffer):
                buffer[:] = np.partition(buffer, k)
                filled, threshold = k + 1, buffer[k]
    return k * 2.0**32 / (np.partition(buffer[:filled], k)[k] + 1)


def _median_of(repeats, keys, seed):
    factors = np.random.default_rng(seed).integers(0, 1 << 64, (repeats, 3), np.uint64)
    counts = (_multiply_shift_count(keys.view(np.uint64), K // repeats, row) for row in factors)
    return statistics.median(counts)


CONTENDERS = {
    "one sketch, tabulation": lambda keys, seed: BottomK.from_ids(
        keys, k=K, seed=seed
    ).cardinality(),
    "one sketch, 2-independent": lambda keys, seed: _median_of(1, keys, seed),
    f"median of {REPEATS}, 2-independent": lambda keys, seed: _median_of(REPEATS, keys, seed),
}


def tails(seeds):
    """Errors in units of 1/√k, the standard error under a truly random hash."""
    key_sets = {"sequential": np.arange(1 << 16), "byte grid": byte_grid()}
    key_sets["random"] = np.random.default_rng(7).integers(0, 1 << 63, 1 << 16)
    rows = []
    for name, keys in key_sets.items():
        for contender, count in CONTENDERS.items():
            counts = np.array([count(keys, seed) for seed in range(seeds)])
            errors = np.abs(counts / len(keys) - 1) * K**0.5
            figures = {
                "RMSE": rmse(errors, 0),
                "99%": np.quantile(errors, 0.99),
                "worst": errors.max(),
            }
            rows.append({"keys": name, "sketch": contender} | figures)
    return rows


def times():
    keys = np.arange(5_000_000)
    calls = {name: (lambda count=count: count(keys, 1)) for name, count in CONTENDERS.items()}
    return [
        {"sketch": name, "ns an ID": np.median(timeit.repeat(call, number=1, repeat=7)) / 5e-3}
        for name, call in calls.items()
    ]
