"""The pieces of an input that tasks read for themselves."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import pyarrow as pa

from sketchlib.sources.batches import BATCH_ROWS, Batch, Request, rows_from
from sketchlib.sources.columns import dotted_names, no_rows, pick
from sketchlib.sources.files import File
from sketchlib.sources.formats.detection import read_file


class Split(Protocol):
    @property
    def size(self) -> int:
        """Stored bytes, as a measure of the work."""

    def batches(self, request: Request) -> Iterator[Batch]: ...

    def probe(self) -> None:
        """Raise OSError if this process cannot open the split."""


@dataclass(frozen=True)
class FileSplit:
    """The `part`th of a file's `parts`. The task that reads it finds its exact bounds."""

    file: File
    part: int = 0
    parts: int = 1

    @property
    def size(self) -> int:
        return self.file.size // self.parts

    def batches(self, request: Request) -> Iterator[Batch]:
        return read_file(self.file, request, self.part, self.parts)

    def probe(self) -> None:
        with self.file.open() as handle:
            if handle.size() != self.file.size:
                raise OSError(f"{self.file.name} is a different file on this machine")


@dataclass(frozen=True)
class FrameSplit:
    """Rows of a frame in memory, `first_row` rows from its top."""

    table: pa.Table
    origin: str
    first_row: int
    available: list[str]

    @property
    def size(self) -> int:
        return self.table.nbytes

    def batches(self, request: Request) -> Iterator[Batch]:
        row = self.first_row
        empty = no_rows(self.table.schema)
        for rows in self.table.to_batches(BATCH_ROWS) or [empty]:
            batch = arrow_batch(rows, self.origin, row, request)
            batch.available = self.available
            yield batch
            row += rows.num_rows

    def probe(self) -> None:
        """It travels with the task."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Pickling a slice would send all of the buffers that it is a slice of.
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, self.table.schema) as writer:
            writer.write_table(self.table)
        return _frame_split, (sink.getvalue(), self.origin, self.first_row, self.available)


def _frame_split(stream: pa.Buffer, *rest: Any) -> FrameSplit:
    return FrameSplit(pa.ipc.open_stream(stream).read_all(), *rest)


def arrow_batch(rows: pa.RecordBatch, origin: str, first_row: int, request: Request) -> Batch:
    columns, owners = pick(rows, request.names, origin)
    count = rows.num_rows if owners is None else len(owners)
    return Batch(columns, count, origin, dotted_names(rows.schema), rows_from(first_row, owners))
