"""Seeded event data for the speed benchmarks."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

ROWS = 40_000_000
IDS = 20_000_000
SET_COUNTS = (50, 1_000, 100_000)
ROW_GROUP = 1_000_000


def labels(prefix: str, numbers: np.ndarray) -> pa.Array:
    return pc.binary_join_element_wise(prefix, pa.array(numbers).cast(pa.string()), "")


def zipf(rng: np.random.Generator, values: int, rows: int) -> np.ndarray:
    """Value i comes up in proportion to 1 / (i + 1)."""
    cumulative = np.cumsum(1 / np.arange(1, values + 1))
    return np.searchsorted(cumulative, rng.random(rows) * cumulative[-1])


def events(seed: int, rows: int) -> pa.Table:
    """Each ID as an integer and as text, and a column of text values for each count of sets."""
    rng = np.random.default_rng(seed)
    ids = rng.integers(IDS, size=rows)
    columns = {"id": pa.array(ids), "text_id": labels("user-", ids)}
    for sets in SET_COUNTS:
        columns[f"of_{sets}"] = labels("v", np.arange(sets)).take(zipf(rng, sets, rows))
    return pa.table(columns)


def write_events(folder: Path, rows: int = ROWS, files: int = 8) -> Path:
    """Write the events once, with pyarrow's default encodings; later calls find them there."""
    if (folder / "_SUCCESS").exists():
        return folder
    folder.mkdir(parents=True, exist_ok=True)
    schema, seed = events(0, 1).schema, 0
    for file in range(files):
        with pq.ParquetWriter(folder / f"part-{file:05}.parquet", schema) as writer:
            for start in range(0, rows // files, ROW_GROUP):
                seed += 1
                writer.write_table(events(seed, min(ROW_GROUP, rows // files - start)))
    (folder / "_SUCCESS").touch()
    return folder
