"""The functions that run on executors, over Arrow batches."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from sketchlib.hashing.buffers import from_values
from sketchlib.pipeline.job import Job, Report
from sketchlib.pipeline.mapper import map_rows
from sketchlib.pipeline.partials import Partials
from sketchlib.pipeline.reducer import Reducer
from sketchlib.pipeline.spark_failures import in_task
from sketchlib.sources.rows import Rows

Batches = Iterator[pa.RecordBatch]

SHUFFLE_SCHEMA = "reducer int, is_report boolean, payload binary"
RESULT_SCHEMA = "payload binary"

_FRAME_BATCH_ROWS = 1 << 18


def _cell(payload: bytes) -> pa.Array:
    offsets = pa.py_buffer(np.array([0, len(payload)], np.int32))
    return pa.Array.from_buffers(pa.binary(), 1, [None, offsets, pa.py_buffer(payload)])


def shuffle_row(reducer: int, payload: bytes, is_report: bool = False) -> pa.RecordBatch:
    columns = [from_values(np.array([reducer], np.int32)), pa.array([is_report]), _cell(payload)]
    return pa.record_batch(columns, names=["reducer", "is_report", "payload"])


def _map(job: Job, rows: Iterable[Rows], report: Report) -> Batches:
    with in_task():
        for reducer, partials in map_rows(job, rows, report):
            payload = partials.to_bytes()
            report.shuffled_bytes += len(payload)
            yield shuffle_row(reducer, payload)
    # Through the shuffle a report counts once, where an accumulator would count retries too.
    yield shuffle_row(0, pickle.dumps(report), is_report=True)


def map_splits(shared_job: Any, shared_tasks: Any, numbers: Batches) -> Batches:
    """The file path: each input row is the number of a list of splits to decode here."""
    job, report = shared_job.value, Report()
    rows = (
        rows
        for batch in numbers
        for number in batch.column(0).to_pylist()
        for split in shared_tasks.value[number]
        for rows in job.reader.read(split, report.tally)
    )
    return _map(job, rows, report)


def map_frame(shared_job: Any, batches: Batches) -> Batches:
    """The DataFrame path: the rows come from the JVM."""
    job, report = shared_job.value, Report()
    rows = (rows for batch in _enlarged(batches) for rows in job.reader.shape(batch, report.tally))
    return _map(job, rows, report)


def _enlarged(batches: Batches) -> Batches:
    """Spark's batches are too small to repay the work done for each distinct value in them."""
    held: list[pa.RecordBatch] = []
    rows = size = 0
    for batch in batches:
        held.append(batch)
        rows, size = rows + batch.num_rows, size + batch.get_total_buffer_size()
        if rows >= _FRAME_BATCH_ROWS or size >= 64 << 20:
            yield pa.concat_batches(held) if len(held) > 1 else batch
            held, rows, size = [], 0, 0
    if held:
        yield pa.concat_batches(held)


def reduce_partials(shared_job: Any, batches: Batches) -> Batches:
    job, report = shared_job.value, Report()
    with in_task():
        reducer = Reducer(job)
        for batch in batches:
            for is_report, payload in zip(batch["is_report"], batch["payload"], strict=True):
                if is_report.as_py():
                    report.merge(pickle.loads(payload.as_py()))
                else:
                    reducer.add(Partials.from_bytes(payload.as_buffer(), job.spec))
        report.merge(reducer.finish())
    yield pa.record_batch([_cell(pickle.dumps(report))], names=["payload"])


def call(function: Callable[[Any], Any], shared_items: Any, numbers: Batches) -> Batches:
    for batch in numbers:
        for number in batch.column(0).to_pylist():
            with in_task():
                result = function(shared_items.value[number])
            yield pa.record_batch([_cell(pickle.dumps((number, result)))], names=["payload"])
