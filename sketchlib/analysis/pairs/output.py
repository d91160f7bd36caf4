"""A join's pairs as one frame, or as a folder of Parquet parts that tasks write."""

import contextlib
import re
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.fs as pafs
import pyarrow.parquet as pq

from sketchlib.analysis.pairs.criteria import Criteria
from sketchlib.errors import InputError, RunError
from sketchlib.storage.location import Location, PathLike, reason

_DONE = "_SUCCESS"
_OURS = re.compile(rf"pairs-[0-9]+\.parquet|_staging-[0-9a-f]{{32}}|{_DONE}")
_ROW_GROUP = 1 << 18


def schema_for(criteria: Criteria) -> pa.Schema:
    figures = ["value", "lower", "upper", "jaccard"] + ["containment"] * criteria.by_containment
    names = [(name, pa.large_string()) for name in "ab"]
    return pa.schema(names + [(name, pa.float64()) for name in figures])


def arranged(pairs: pa.Table, criteria: Criteria) -> pa.Table:
    """Best first, ties by name. With `top`, each set's best few, set by set."""
    a, b = (text_ranks(pairs[name]) for name in "ab")
    order = np.argsort(a << 32 | b)
    order = order[np.argsort(-pairs[criteria.ranked_column].to_numpy()[order], kind="stable")]
    if criteria.top is not None:
        order = order[np.argsort(a[order], kind="stable")]
        sets = a[order]
        order = order[np.arange(len(order)) - sets.searchsorted(sets) < criteria.top]
    return pairs.take(order)


def text_ranks(texts: pa.Array | pa.ChunkedArray) -> np.ndarray:
    """Numbers that sort as the texts do."""
    distinct = pc.unique(texts)
    return pc.rank(distinct).to_numpy().astype(np.int64)[pc.index_in(texts, distinct).to_numpy()]


class Part(NamedTuple):
    path: str
    pairs: int


@dataclass(frozen=True)
class PartFolder:
    """Tasks write under `staging`, each attempt to a file of its own.

    Only the attempts whose results reach the driver are published, so a retried or speculative
    task adds no row. Parquet readers skip a folder whose name starts with an underscore.
    """

    folder: Location
    staging: Location
    schema: pa.Schema

    def write(self, blocks: Iterable[pa.Table]) -> Part:
        file, pairs = self.staging / f"{uuid.uuid4().hex}.parquet", 0
        with (
            _writing(self.folder),
            file.create() as sink,
            pq.ParquetWriter(sink, self.schema, compression="zstd") as writer,
        ):
            waiting = self.schema.empty_table()
            for block in blocks:
                pairs += len(block)
                waiting = pa.concat_tables([waiting, block])
                if len(waiting) >= _ROW_GROUP:
                    writer.write_table(waiting)
                    waiting = self.schema.empty_table()
            if len(waiting):
                writer.write_table(waiting)
        return Part(file.path, pairs)

    def publish(self, parts: list[Part]) -> int:
        """Put the parts in place of any earlier ones, and mark the folder as whole."""
        # An empty result still has its columns.
        parts = [part for part in parts if part.pairs] or [self.write([])]
        with _writing(self.folder):
            (self.folder / _DONE).delete()
            for info in self.folder.children():
                if info.is_file and _OURS.fullmatch(info.base_name):
                    self.folder.at(info.path).delete()
            for number, part in enumerate(parts):
                target = self.folder / f"pairs-{number:05d}.parquet"
                self.folder.filesystem.move(part.path, target.path)
            (self.folder / _DONE).write(b"")
        return sum(part.pairs for part in parts)


@contextlib.contextmanager
def part_folder(out: PathLike, schema: pa.Schema, overwrite: bool) -> Iterator[PartFolder]:
    """Claim `out`, and remove whatever is left unpublished at the end."""
    folder = Location.of(out)
    with _writing(folder):
        _check_free(folder, overwrite)
    staging = folder / f"_staging-{uuid.uuid4().hex}"
    try:
        yield PartFolder(folder, staging, schema)
    finally:
        with contextlib.suppress(OSError):
            folder.filesystem.delete_dir(staging.path)


def _check_free(folder: Location, overwrite: bool) -> None:
    if folder.info().type == pafs.FileType.File:
        raise InputError(f"{str(folder)!r} is a file; the pairs go to a folder of Parquet files")
    names = sorted(info.base_name for info in folder.children())
    if foreign := [name for name in names if not _OURS.fullmatch(name)]:
        raise InputError(
            f"{str(folder)!r} holds {foreign[0]!r}, which no join wrote; give a new or empty folder"
        )
    if _DONE in names and not overwrite:
        raise InputError(f"{str(folder)!r} already holds pairs; use --overwrite to replace them")


@contextlib.contextmanager
def _writing(folder: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"cannot write to {folder}: {reason(error)}") from None
