"""Arrow arrays from and to NumPy buffers.

`pa.array`, `pa.scalar` and `to_numpy` import pandas, which takes longer than a whole query.
"""

import numpy as np
import numpy.typing as npt
import pyarrow as pa


def flat(column: pa.ChunkedArray) -> pa.Array:
    """One array, with no copy if the column has one chunk."""
    if column.num_chunks == 1:
        return column.chunk(0)
    return pa.concat_arrays(column.chunks) if column.num_chunks else pa.nulls(0, column.type)


def values(array: pa.Array, dtype: npt.DTypeLike) -> np.ndarray:
    """A view of a fixed-width array that has no nulls."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def offsets(array: pa.Array) -> np.ndarray:
    """A view of the offsets of a large_string or large_binary array."""
    count = array.offset + len(array) + 1
    return np.frombuffer(array.buffers()[1], np.int64, count)[array.offset :]


def to_arrow(numbers: np.ndarray, kind: pa.DataType | None = None) -> pa.Array:
    kind = pa.from_numpy_dtype(numbers.dtype) if kind is None else kind
    buffer = pa.py_buffer(np.ascontiguousarray(numbers))
    return pa.Array.from_buffers(kind, len(numbers), [None, buffer])


def empty_table(schema: pa.Schema) -> pa.Table:
    return pa.Table.from_arrays([pa.nulls(0, field.type) for field in schema], schema=schema)
