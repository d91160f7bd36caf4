"""Partial sketches: what map tasks hand to reducers."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sketchlib.hashing.buffers import from_spans, from_values, spans_of, values_of
from sketchlib.sketches.accumulator import union_groups
from sketchlib.sketches.array import SketchArray
from sketchlib.sketches.spec import Spec

_WORD_COLUMNS = (np.int64, np.int64, np.uint64, np.uint64)


@dataclass(frozen=True, eq=False)
class Partials:
    """Sketches of some rows of some sets. A dimension is given by its rank among the names."""

    days: np.ndarray
    dimensions: np.ndarray
    values: pa.Array
    sketches: SketchArray

    def __len__(self) -> int:
        return len(self.days)

    @property
    def nbytes(self) -> int:
        return self.sketches.entries.nbytes + self.values.nbytes + 25 * len(self)

    def to_bytes(self) -> bytes:
        """For the shuffle only, so uncompressed: coding the hashes costs more than moving them."""
        ends, text = spans_of(self.values)
        offsets, entries, thresholds, short = self.sketches.columns()
        columns = (ends, offsets, entries, thresholds, self.days, self.dimensions, short, text)
        header = np.array([len(self), len(entries)], np.int64)
        return b"".join(np.ascontiguousarray(column).data for column in (header, *columns))

    @classmethod
    def from_bytes(cls, data: pa.Buffer | bytes, spec: Spec) -> "Partials":
        raw = np.frombuffer(data, np.uint8)
        if raw.ctypes.data % 8:
            raw = raw.copy()
        sets, entry_count = raw[:16].view(np.int64)
        kinds = (*_WORD_COLUMNS, np.int32, np.int32, np.bool_)
        counts = (sets + 1, sets + 1, entry_count, sets, sets, sets, sets)
        columns, at = [], 16
        for kind, count in zip(kinds, counts, strict=True):
            columns.append(raw[at : at + count * np.dtype(kind).itemsize].view(kind))
            at += columns[-1].nbytes
        ends, offsets, entries, thresholds, days, dimensions, short = columns
        values = from_spans(pa.large_string(), ends, raw[at:])
        return cls(days, dimensions, values, SketchArray(spec, offsets, entries, thresholds, short))


def unite(pieces: Sequence[Partials]) -> Partials:
    """One sketch for each set, in the table's order: by day, dimension and value."""
    days = np.concatenate([piece.days for piece in pieces])
    dimensions = np.concatenate([piece.dimensions for piece in pieces])
    values = pa.concat_arrays([piece.values for piece in pieces])
    series = (days.astype(np.int64) << 32) | dimensions
    names = pa.record_batch([from_values(series), values], names=["series", "value"])
    order = pc.sort_indices(names, [("series", "ascending"), ("value", "ascending")])
    values, order = values.take(order), values_of(order, np.int64)
    firsts = np.ones(len(order), bool)
    firsts[1:] = np.diff(series[order]) != 0
    firsts[1:] |= values_of(pc.not_equal(values[1:], values[:-1]).cast(pa.uint8()), np.bool_)
    groups = np.empty(len(order), np.int64)
    groups[order] = np.cumsum(firsts) - 1
    firsts = np.flatnonzero(firsts)
    sketches = union_groups(SketchArray.concat([p.sketches for p in pieces]), groups, len(firsts))
    members = order[firsts]
    return Partials(days[members], dimensions[members], values.take(from_values(firsts)), sketches)
