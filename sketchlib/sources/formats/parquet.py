"""Parquet files, a run of row groups at a time."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from sketchlib.sources.batches import BATCH_ROWS, Batch, Request, rows_from
from sketchlib.sources.columns import dotted_names, field_path, pick

_SAMPLE_ROWS = 1 << 12


def read_parquet(
    handle: pa.NativeFile, origin: str, request: Request, part: int = 0, parts: int = 1
) -> Iterator[Batch]:
    """Read the `part`th of `parts` equal runs of the file's row groups."""
    footer = pq.ParquetFile(handle, coerce_int96_timestamp_unit="us")
    schema, metadata = footer.schema_arrow, footer.metadata
    paths = {name: field_path(name, schema, origin) for name in request.names}
    leaves = {name: _leaf(path, schema) for name, path in paths.items() if path}
    stored = {column.path: column.physical_type for column in footer.schema}
    file = pq.ParquetFile(
        handle,
        metadata=metadata,
        read_dictionary=[
            leaf
            for name, leaf in leaves.items()
            if name in request.encoded and stored.get(leaf) == "BYTE_ARRAY"
        ],
        # Nanoseconds, the default, wrap around outside the years 1677 to 2262.
        coerce_int96_timestamp_unit="us",
        page_checksum_verification=True,
        # Buffering holds all the split's row groups at once, and pays only over a network.
        pre_buffer=not isinstance(handle, pa.OSFile | pa.BufferReader) and not request.sampling,
        buffer_size=1 << 20 if request.sampling else 0,
    )
    count = metadata.num_row_groups
    groups = range(count * part // parts, count * (part + 1) // parts)
    row = sum(metadata.row_group(group).num_rows for group in range(groups.start))
    available = dotted_names(schema)
    if not metadata.num_rows and not part:
        columns, _ = pick(pa.RecordBatch.from_pylist([], schema), request.names, origin)
        yield Batch(columns, 0, origin, available, rows_from(0), "evolving")
    # A nested dictionary column cannot be read across row groups in one call.
    flat = all(leaf in schema.names for leaf in leaves.values())
    for run in [groups] if flat and groups else [[group] for group in groups]:
        size = _SAMPLE_ROWS if request.sampling else BATCH_ROWS
        selected = sorted(set(leaves.values()))
        for batch in file.iter_batches(size, list(run), selected, use_threads=False):
            columns, owners = pick(batch, leaves, origin)
            for name, column in columns.items():
                if stored.get(leaves[name]) == "INT96":
                    # Spark, Hive and Impala mean an instant by it, but the type names no zone.
                    columns[name] = column.view(pa.timestamp("us", "UTC"))
            rows = batch.num_rows if owners is None else len(owners)
            yield Batch(columns, rows, origin, available, rows_from(row, owners), "evolving")
            row += batch.num_rows


def _leaf(path: list[str], schema: pa.Schema) -> str:
    """The least that must be decoded: a field of a struct, or a whole list or map."""
    kind, depth = schema.field(path[0]).type, 1
    while depth < len(path) and pa.types.is_struct(kind):
        kind, depth = kind.field(path[depth]).type, depth + 1
    return ".".join(path[:depth])
