"""Single entries of the Delta log, and the note of which one is the latest."""

import contextlib
import datetime as dt
import json
import re
import zlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from sketchlib import __version__
from sketchlib.errors import CorruptError, RunError, TableError
from sketchlib.storage.layout import FORMAT, LATEST_FILE, LOG_FOLDER, entry_path
from sketchlib.storage.location import Location, reason
from sketchlib.storage.seal import CHECKSUM_KEY, SEAL_KEY, Seal, digest

_LOG_FILE = re.compile(r"(\d{20})\.(json|checkpoint\.parquet)")
_LATEST = re.compile(rb"((\d+) ([0-9a-f]{64})) ([0-9a-f]{8})\n")
_REMOTE_READS = 16


@dataclass(frozen=True)
class Entry:
    """One version's entry. `seal` is None if another Delta writer made it."""

    version: int
    data: bytes
    info: dict[str, Any]
    seal: Seal | None

    @property
    def digest(self) -> str:
        return digest(self.data)

    @property
    def time(self) -> dt.datetime:
        if self.seal:
            return dt.datetime.fromisoformat(self.seal.record["time"])
        return dt.datetime.fromtimestamp(self.info.get("timestamp", 0) / 1000, dt.UTC)

    def paths(self, action: str) -> list[str]:
        """The files of its `add` or `remove` actions."""
        actions = map(json.loads, self.data.splitlines())
        return [line[action]["path"] for line in actions if action in line]

    def summary(self) -> dict[str, Any]:
        """Its line of the history."""
        if self.seal:
            return {"version": self.version} | self.seal.record
        time = self.time.isoformat(timespec="milliseconds")
        return {"version": self.version, "time": time, "operation": self.info.get("operation")}


def read_entry(table: Location, version: int) -> Entry:
    where = table / entry_path(version)
    try:
        data = where.read()
    except FileNotFoundError:
        raise missing_entry(table, version) from None
    except OSError as error:
        raise RunError(f"cannot read {where}: {reason(error)}") from None
    try:
        actions = map(json.loads, data.splitlines())
        info: Any = next((line["commitInfo"] for line in actions if "commitInfo" in line), {})
        if not data or (SEAL_KEY in info) != (CHECKSUM_KEY in info):
            raise ValueError("incomplete")
        if SEAL_KEY not in info:
            return Entry(version, data, info, None)
        intact = digest(info[SEAL_KEY].encode()) == info[CHECKSUM_KEY]
        document = json.loads(info[SEAL_KEY])
    except (ValueError, TypeError, AttributeError):
        intact = False
    if not intact:
        raise damaged_entry(table, version)
    if document["format"] > FORMAT:
        raise TableError(
            f"{table} is a table of format {document['format']}, and sketchlib {__version__} "
            f"reads formats up to {FORMAT}; upgrade sketchlib"
        )
    if document["version"] != version:
        raise damaged_entry(table, version)
    return Entry(version, data, info, Seal.from_document(document))


def entries_back_from(table: Location, version: int) -> Iterator[Entry]:
    """The entries from `version` down to 0, read only as far as the caller goes."""
    if table.local:
        yield from (read_entry(table, number) for number in range(version, -1, -1))
        return
    batch = 1
    while version >= 0:
        numbers = range(version, max(version - batch, -1), -1)
        with ThreadPoolExecutor(_REMOTE_READS) as pool:
            yield from pool.map(lambda number: read_entry(table, number), numbers)
        version, batch = version - batch, min(batch * 4, 4 * _REMOTE_READS)


def list_log(table: Location) -> tuple[list[int], list[int]]:
    """The versions that have an entry, and those that have a checkpoint, ascending."""
    found: dict[str, list[int]] = {"json": [], "checkpoint.parquet": []}
    for info in (table / LOG_FOLDER).children():
        if match := _LOG_FILE.fullmatch(info.base_name):
            found[match[2]].append(int(match[1]))
    return sorted(found["json"]), sorted(found["checkpoint.parquet"])


def read_latest(table: Location) -> tuple[int, str] | None:
    """A version known to have been committed, and its entry's digest.

    Without this note, losing the last entry would silently turn the table back by a version.
    It may lag behind the log, or be absent or half-written, and is then of no help and no harm.
    """
    try:
        match = _LATEST.fullmatch((table / LATEST_FILE).read())
    except OSError:
        return None
    if not match or zlib.crc32(match[1]) != int(match[4], 16):
        return None
    return int(match[2]), match[3].decode()


def note_latest(table: Location, entry: Entry) -> None:
    text = f"{entry.version} {entry.digest}".encode()
    with contextlib.suppress(OSError):  # the commit stands without it
        (table / LATEST_FILE).write(b"%s %08x\n" % (text, zlib.crc32(text)))


def missing_entry(table: Location, version: int) -> CorruptError:
    return CorruptError(f"{table / entry_path(version)} is missing; copy it from a backup")


def damaged_entry(table: Location, version: int) -> CorruptError:
    return CorruptError(f"{table / entry_path(version)} is damaged; copy it from a backup")
