"""Parquet files, a run of row groups at a time."""

import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from sketchlib.errors import InputError
from sketchlib.sources.batches import BATCH_ROWS, Batch, Request, rows_from
from sketchlib.sources.columns import dotted_names, field_path, no_rows, pick
from sketchlib.sources.formats.row_groups import groups_of_the_days

_SAMPLE_ROWS = 1 << 12
_SOME_FILE = "\0"


@dataclass(frozen=True)
class _Columns:
    """Where the names asked for are in one schema."""

    leaves: dict[str, str]
    available: list[str]
    flat: bool
    """None of them is nested."""


def read_parquet(
    handle: pa.NativeFile, origin: str, request: Request, part: int = 0, parts: int = 1
) -> Iterator[Batch]:
    """Read the `part`th of `parts` equal shares of the row groups that may be wanted."""
    footer = pq.ParquetFile(handle)
    schema, metadata = footer.schema_arrow, footer.metadata
    try:
        found = _columns(schema.remove_metadata().serialize().to_pybytes(), request.names)
    except InputError as error:
        raise InputError(str(error).replace(_SOME_FILE, origin)) from None
    leaves = found.leaves
    positions = {".".join(path): at for at, path in enumerate(footer.reader.column_paths)}
    stored = {
        name: footer.schema.column(positions[leaf]).physical_type
        for name, leaf in leaves.items()
        if leaf in positions
    }
    file = pq.ParquetFile(
        handle,
        metadata=metadata,
        read_dictionary=[leaves[n] for n in request.encoded if stored.get(n) == "BYTE_ARRAY"],
        # Nanoseconds, the default, wrap around outside the years 1677 to 2262.
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
        # Buffering holds all the split's row groups at once, and pays only over a network.
        pre_buffer=not isinstance(handle, pa.OSFile | pa.BufferReader) and not request.sampling,
        buffer_size=1 << 20 if request.sampling else 0,
    )
    date = None if request.dated_by_folder else leaves.get(request.options.date_column or "")
    groups = groups_of_the_days(metadata, positions.get(date or ""), request, not part)
    groups = groups[len(groups) * part // parts : len(groups) * (part + 1) // parts]
    sizes = (metadata.row_group(group).num_rows for group in range(metadata.num_row_groups))
    starts = list(itertools.accumulate(sizes, initial=0))
    if not metadata.num_rows and not part:
        columns, _ = pick(no_rows(schema), request.names, origin)
        yield Batch(columns, 0, origin, found.available, rows_from(0), "evolving")
    size = _SAMPLE_ROWS if request.sampling else BATCH_ROWS
    selected = sorted(set(leaves.values()))
    # A nested dictionary column cannot be read across row groups in one call.
    for run in _runs(groups) if found.flat else [[group] for group in groups]:
        row = starts[run[0]]
        for batch in file.iter_batches(size, run, selected, use_threads=False):
            if found.flat:
                columns, owners = {name: batch.column(leaf) for name, leaf in leaves.items()}, None
            else:
                columns, owners = pick(batch, leaves, origin)
            for name in columns:
                if stored.get(name) == "INT96":
                    # Spark, Hive and Impala mean an instant by it, but the type names no zone.
                    columns[name] = columns[name].view(pa.timestamp("us", "UTC"))
            rows = batch.num_rows if owners is None else len(owners)
            yield Batch(columns, rows, origin, found.available, rows_from(row, owners), "evolving")
            row += batch.num_rows


@functools.lru_cache(maxsize=32)
def _columns(serialized: bytes, names: tuple[str, ...]) -> _Columns:
    """Thousands of files share a schema, and this is Python's work, which threads cannot share."""
    schema = pa.ipc.read_schema(pa.py_buffer(serialized))
    paths = {name: path for name in names if (path := field_path(name, schema, _SOME_FILE))}
    leaves = {name: _leaf(path, schema) for name, path in paths.items()}
    flat = all(len(p) == 1 and not schema.field(p[0]).type.num_fields for p in paths.values())
    return _Columns(leaves, dotted_names(schema), flat)


def _runs(groups: list[int]) -> list[list[int]]:
    """Neighbouring row groups together."""
    runs = itertools.groupby(enumerate(groups), lambda entry: entry[1] - entry[0])
    return [[group for _, group in run] for _, run in runs]


def _leaf(path: list[str], schema: pa.Schema) -> str:
    """The least that must be decoded: a field of a struct, or a whole list or map."""
    kind, depth = schema.field(path[0]).type, 1
    while depth < len(path) and pa.types.is_struct(kind):
        kind, depth = kind.field(path[depth]).type, depth + 1
    return ".".join(path[:depth])
