"""The similarity join beside its peers, and how both joins grow with the number of sets.

    python -m benchmarks.pairs peers
    python -m benchmarks.pairs scale

Every contender starts from its own prepared form of the sets, and ends with the checked pairs in
memory. The peers' bands give the same promise as ours: 95% of the pairs right at the threshold.
"""

import argparse
import math
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

import sketchlib
from benchmarks.events import labels

THRESHOLD, RECALL, MARGIN = 0.5, 0.95, 0.1
IDS_A_SET = 20

Pairs = set[tuple[str, str]]


def planted_sets(
    count: int, sizes: tuple[int, int] = (20, 60)
) -> tuple[pa.Table, dict[tuple[str, str], float]]:
    """Rows of random sets, a fifth of them in planted pairs, and each pair's exact Jaccard index.

    The universe grows with the sets, so each overlaps about as many others at any count.
    """
    random = np.random.default_rng(count)
    planted = count // 10
    lengths = random.integers(*sizes, count, endpoint=True)
    lengths[planted : 2 * planted] = lengths[:planted]
    starts = np.concatenate([[0], np.cumsum(lengths)])
    ids = random.integers(IDS_A_SET * count, size=starts[-1])
    jaccards = {}
    for a, aim in enumerate(random.uniform(0.3, 0.95, planted)):
        b = a + planted
        first, second = ids[starts[a] : starts[a + 1]], ids[starts[b] : starts[b + 1]]
        shared = round(2 * aim / (1 + aim) * len(first))
        second[:shared] = first[:shared]
        x, y = set(first.tolist()), set(second.tolist())
        jaccards[ordered(a, b)] = len(x & y) / len(x | y)
    numbers = np.repeat(np.arange(count, dtype=np.int32), lengths)
    items = pa.DictionaryArray.from_arrays(numbers, labels("s", np.arange(count)))
    return pa.table({"id": ids, "item": items}), jaccards


def ordered(a: int, b: int) -> tuple[str, str]:
    first, second = sorted((f"s{a}", f"s{b}"))
    return first, second


def timed(run: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = run()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds), result


def bands_for(width: int) -> int:
    return math.ceil(math.log(1 - RECALL) / math.log(1 - THRESHOLD**width))


def built(folder: Path, count: int, rows: pa.Table | None = None) -> Path:
    """The table of that many sets, kept for later runs."""
    path = folder / f"sets-{count}"
    if not path.exists():
        sketchlib.build(rows or planted_sets(count)[0], out=path, id="id", by="item")
    return path


def members_of(rows: pa.Table) -> list[np.ndarray]:
    numbers = rows["item"].chunk(0).indices.to_numpy()
    return np.split(rows["id"].to_numpy(), np.flatnonzero(np.diff(numbers)) + 1)


def ours(path: Path, **options: Any) -> Pairs:
    found = sketchlib.open_table(path).similar("item", threshold=THRESHOLD, **options)
    return set(zip(found.a, found.b, strict=True))


def datasketch_runs(rows: pa.Table, repeats: int) -> Iterator[tuple[str, float, Pairs]]:
    from datasketch import MinHash, MinHashLSH

    sets = [set(ids.tolist()) for ids in members_of(rows)]
    for width in (1, 2, 3):
        bands = bands_for(width)
        texts = ([b"%d" % member for member in members] for members in sets)
        minhashes = MinHash.bulk(texts, num_perm=bands * width)

        def join(minhashes: list = minhashes, shape: tuple = (bands, width)) -> Pairs:
            index = MinHashLSH(num_perm=math.prod(shape), params=shape)
            found = set()
            for b, minhash in enumerate(minhashes):
                for a in index.query(minhash):
                    shared = len(sets[a] & sets[b])
                    if shared >= THRESHOLD * (len(sets[a]) + len(sets[b]) - shared):
                        found.add(ordered(a, b))
                index.insert(b, minhash, check_duplication=False)
            return found

        yield f"datasketch MinHashLSH, {bands} bands of {width}", *timed(join, repeats)


def spark_runs(rows: pa.Table, path: Path, repeats: int) -> Iterator[tuple[str, float, Pairs]]:
    from pyspark.ml.feature import MinHashLSH
    from pyspark.ml.linalg import SparseVector
    from pyspark.sql import SparkSession

    spark = (
        SparkSession.builder.master("local[*]")
        .config("spark.driver.bindAddress", "127.0.0.1")
        .config("spark.driver.host", "127.0.0.1")
        .config("spark.driver.memory", "6g")
        .config("spark.ui.enabled", "false")
        .config("spark.ui.showConsoleProgress", "false")
        .config("spark.sql.shuffle.partitions", "4")
        .getOrCreate()
    )
    spark.sparkContext.setLogLevel("OFF")
    members = [np.unique(ids) for ids in members_of(rows)]
    universe = IDS_A_SET * len(members)
    vectors = [(n, SparseVector(universe, ids, np.ones(len(ids)))) for n, ids in enumerate(members)]
    frame = spark.createDataFrame(vectors, ["set", "members"]).cache()
    hashing = MinHashLSH(inputCol="members", outputCol="bands", numHashTables=bands_for(1), seed=1)
    model = hashing.fit(frame)
    hashed = model.transform(frame).cache()
    hashed.count()

    def join() -> Pairs:
        pairs = model.approxSimilarityJoin(hashed, hashed, 1 - THRESHOLD + 1e-9)
        pairs = pairs.where("datasetA.set < datasetB.set").select("datasetA.set", "datasetB.set")
        return {ordered(a, b) for a, b in pairs.collect()}

    for name, run in (
        ("sketchlib similar, Spark engine", lambda: ours(path, spark=spark)),
        (f"Spark ML approxSimilarityJoin, {bands_for(1)} tables", join),
    ):
        run()
        yield name, *timed(run, repeats)
    spark.stop()


def peers(folder: Path, count: int, repeats: int) -> None:
    rows, planted = planted_sets(count)
    path = built(folder, count, rows)
    above = {pair for pair, jaccard in planted.items() if jaccard >= THRESHOLD}
    clear = {pair for pair, jaccard in planted.items() if jaccard >= THRESHOLD + MARGIN}
    print(f"{count:,} sets, {len(above):,} pairs at {THRESHOLD} or more, {len(clear):,} well above")
    print(f"{'':46}{'seconds':>8}{'ratio':>7}{'recall':>8}{'well above':>12}")
    ours(path)
    best, found = timed(lambda: ours(path), repeats)

    def report(name: str, seconds: float, found: Pairs) -> None:
        assert found <= above, f"{name} lists a pair below the threshold"
        recalls = f"{len(found) / len(above):8.2%}{len(found & clear) / len(clear):12.2%}"
        print(f"{name:46}{seconds:8.2f}{seconds / best:7.1f}{recalls}", flush=True)

    report("sketchlib similar, local engine", best, found)
    for runs in (datasketch_runs(rows, repeats), spark_runs(rows, path, repeats)):
        for run in runs:
            report(*run)


def scale(folder: Path, count: int, repeats: int) -> None:
    out = {"out": folder / "pairs", "overwrite": True}
    joins = {
        "similar": lambda table: len(table.similar("item", threshold=THRESHOLD)),
        "overlaps, min_count=5": lambda table: len(table.overlaps("item", min_count=5)),
        "overlaps, every pair to Parquet": lambda table: table.overlaps("item", **out),
    }
    counts = (count // 10, count, count * 10)
    tables = [sketchlib.open_table(built(folder, sets)) for sets in counts]
    print(f"{'':32}{'sets':>10}{'pairs':>12}{'seconds':>9}{'growth':>8}")
    for name, join in joins.items():
        join(tables[0])
        before = None
        for sets, table in zip(counts, tables, strict=True):
            seconds, pairs = timed(lambda join=join, table=table: join(table), repeats)
            growth = f"{seconds / before:8.1f}" if before else ""
            print(f"{name:32}{sets:10,}{pairs:12,}{seconds:9.2f}{growth}", flush=True)
            before = seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("part", choices=["peers", "scale"])
    parser.add_argument("--sets", type=int, default=100_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, help="keep the tables here between runs")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        part = peers if options.part == "peers" else scale
        part(options.folder or Path(scratch), options.sets, options.repeats)


if __name__ == "__main__":
    main()
