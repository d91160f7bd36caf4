"""Error per stored byte, and time per query, beside the `datasketches` package."""

import statistics
import timeit

import datasketches
import numpy as np
import pyarrow as pa

import sketchlib
from benchmarks.accuracy.coverage import rmse
from benchmarks.accuracy.families import run as ids_from
from sketchlib import BottomK, HyperMinHash
from sketchlib.hashing.murmur import theta_hashes

LG_K = 12

CASES = {
    "two sets of 200,000, sharing half": ([ids_from(0, 200_000), ids_from(100_000, 200_000)], 1e5),
    "sunflower of 8 sets of 200,000, core 20,000": (
        [np.r_[ids_from(0, 20_000), ids_from(200_000 * (i + 1), 180_000)] for i in range(8)],
        20_000,
    ),
    "20,000 lying 90% inside 200,000": ([ids_from(182_000, 20_000), ids_from(0, 200_000)], 18_000),
}


def peer_sketch(ids, seed, lg_k=LG_K, *, shortcut=True):
    """The package's sketch, trimmed to k.

    It takes one ID a call, so the shortcut gives it only those with the k + 2 least hashes: one
    more for its threshold, and one in case of a hash of 0, which it drops.
    """
    if shortcut and len(ids) > (kept := 2**lg_k + 2):
        ids = ids[np.argpartition(theta_hashes([pa.array(ids)], seed), kept)[:kept]]
    sketch = datasketches.update_theta_sketch(lg_k, 1.0, seed)
    for each in ids.tolist():
        sketch.update(each)
    sketch.trim()
    return sketch.compact()


def peer_intersection(sketches, seed):
    intersection = datasketches.theta_intersection(seed)
    for sketch in sketches:
        intersection.update(sketch)
    result = intersection.get_result()
    return result.get_estimate(), result.get_lower_bound(2), result.get_upper_bound(2)


def our_intersection(sketches):
    named = {f"s{i}": sketch for i, sketch in enumerate(sketches)}
    return sketchlib.count(" AND ".join(named), named).value


def k_for_bytes(sets, budget):
    """The largest k, in steps of 16, whose sketches stay a little under the budget."""

    def stored(k):
        return sum(len(BottomK.from_ids(ids, k=k).to_bytes()) for ids in sets)

    low, high = 1, min(map(len, sets)) // 16
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if stored(16 * middle) <= 0.995 * budget else (low, middle)
    return 16 * low


def compare(sets, truth, seeds, lg_k=LG_K):
    whole = [peer_sketch(ids, 1, lg_k, shortcut=False).serialize(compress=True) for ids in sets]
    if whole != [peer_sketch(ids, 1, lg_k).serialize(compress=True) for ids in sets]:
        raise AssertionError("the shortcut changed the peer's sketches")
    k = k_for_bytes(sets, sum(map(len, whole)))
    found = np.zeros((5, seeds))
    # The package refuses the few seeds whose 16-bit hash is 0; none is among the first thousands.
    for column, seed in enumerate(range(1, seeds + 1)):
        peers = [peer_sketch(ids, seed, lg_k) for ids in sets]
        stored = [peer.serialize(compress=True) for peer in peers]
        ours = [BottomK.from_ids(ids, k=k, seed=seed) for ids in sets]
        found[:, column] = (
            peer_intersection(peers, seed)[0],
            our_intersection(ours),
            our_intersection([BottomK.from_theta(data, seed=seed) for data in stored]),
            sum(map(len, stored)),
            sum(len(sketch.to_bytes()) for sketch in ours),
        )
    peer, equal_bytes, equal_k = (rmse(values, truth) / truth for values in found[:3])
    return {
        "theta bytes": round(found[3].mean()),
        "our bytes": round(found[4].mean()),
        "our k": k,
        "theta error": peer,
        "our error": equal_bytes,
        "ratio at equal bytes": peer / equal_bytes,
        "ratio at equal k": peer / equal_k,
    }


def run(seeds):
    return [{"case": name} | compare(*case, seeds) for name, case in CASES.items()]


def bits_per_hash():
    rows = []
    for size in (10_000, 200_000, 1_000_000):
        ids = ids_from(0, size)
        stored = {
            "short signatures": BottomK.from_ids(ids).to_bytes(),
            "full hashes": BottomK.from_ids(ids, full_hashes=True).to_bytes(),
            "compressed theta": peer_sketch(ids, 9001).serialize(compress=True),
        }
        rows.append({"IDs": size} | {name: 8 * len(data) / 4096 for name, data in stored.items()})
    return rows


def query_times():
    """Microseconds for a count with its interval, on three sets of 200,000 at k = 4096.

    Fifty triples take turns, so that the processor cannot learn one triple's branches.
    """
    sets = [ids_from(start, 200_000) for start in (0, 50_000, 100_000)]
    seeds = range(1, 51)
    peers = [([peer_sketch(ids, seed) for ids in sets], seed) for seed in seeds]
    calls = {"datasketches, a AND b AND c": lambda: [peer_intersection(*each) for each in peers]}
    for kind in (BottomK, HyperMinHash):
        triples = [
            {name: kind.from_ids(ids, seed=seed) for name, ids in zip("abc", sets, strict=True)}
            for seed in seeds
        ]
        for text in ("a AND b AND c", "a AND b", "(a OR b) AND NOT c"):
            calls[f"{kind.__name__}, {text}"] = lambda text=text, triples=triples: [
                sketchlib.count(text, named) for named in triples
            ]
    rounds = [[timeit.timeit(call, number=1) for call in calls.values()] for _ in range(41)]
    times = [statistics.median(column) / len(seeds) * 1e6 for column in zip(*rounds, strict=True)]
    return [
        {"query": name, "microseconds": round(time), "peer / this": times[0] / time}
        for name, time in zip(calls, times, strict=True)
    ]
