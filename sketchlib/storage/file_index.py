"""The index that a data file carries between its last row group and its Parquet footer.

Parquet's own page checksums leave out page headers, the footer and its statistics. This index
covers every byte, in pieces small enough that a lookup checks only what it reads. Other Parquet
readers never see it.
"""

import json
import struct
import zlib
from typing import Any, NamedTuple

from sketchlib.storage.layout import DataFile, day_key

MAGIC = b"PAR1"
_PAIR = struct.Struct("<II")


class RowGroup(NamedTuple):
    """A row group's first set, and marks of the form (offset, CRC-32 of the file up to there)."""

    dimension: str
    value: str
    start: int
    start_crc: int
    sketches: int
    sketches_crc: int
    end: int
    end_crc: int


class DamageError(Exception):
    """The bytes are not those that were written. The message says which part."""


def pack(file: DataFile, groups: list[RowGroup], footer: bytes) -> bytes:
    """The end of a file. `footer` is Parquet's, with its length and magic."""
    document = {"holds": _holds(file), "row_groups": groups}
    index = json.dumps(document, separators=(",", ":")).encode()
    return index + _PAIR.pack(len(index), zlib.crc32(footer, zlib.crc32(index))) + footer


def tail_size(tail: bytes) -> int:
    """The bytes that `pack` wrote, as far as these last bytes of a file can tell."""
    if len(tail) < 8 or tail[-4:] != MAGIC:
        raise DamageError("it does not end as a Parquet file does")
    size = footer_size(tail) + _PAIR.size
    return size if size > len(tail) else size + _PAIR.unpack_from(tail, len(tail) - size)[0]


def footer_size(tail: bytes) -> int:
    return int.from_bytes(tail[-8:-4], "little") + 8


def unpack(file: DataFile, tail: bytes) -> tuple[list[list[Any]], bytes]:
    """Check a file's last bytes, and return each `RowGroup`'s fields and the Parquet footer."""
    footer = tail[-footer_size(tail) :]
    pair = len(tail) - len(footer) - _PAIR.size
    length, crc = _PAIR.unpack_from(tail, pair)
    index = tail[pair - length : pair]
    if zlib.crc32(footer, zlib.crc32(index)) != crc:
        raise DamageError("its footer fails its checksum")
    document = json.loads(index)
    if document["holds"] != _holds(file):
        raise DamageError("it holds other sets than the log says")
    return document["row_groups"], footer


def _holds(file: DataFile) -> list[Any]:
    return [day_key(file.day), file.sets, file.first_shard, file.last_shard]
