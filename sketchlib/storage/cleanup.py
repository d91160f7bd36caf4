"""Removing what a run wrote and did not commit."""

import contextlib
import os
from collections.abc import Collection, Iterator

import pyarrow.fs as pafs

from sketchlib.storage.layout import (
    LEASE_FOLDER,
    LOG_FOLDER,
    OWN_FOLDER,
    Day,
    day_folder,
    is_day_folder,
    run_of,
)
from sketchlib.storage.location import Location


def day_folders(table: Location) -> list[str]:
    return [info.base_name for info in table.children() if is_day_folder(info.base_name)]


def data_files(table: Location, folders: Collection[str]) -> Iterator[tuple[str, pafs.FileInfo]]:
    """The files in these folders that are named as ours are, each with its path in the table."""
    for folder in folders:
        for info in (table / folder).children():
            if info.is_file and run_of(info.base_name):
                yield f"{folder}/{info.base_name}", info


def remove_run(
    table: Location, run: str, days: Collection[Day] | None, keep: Collection[str]
) -> None:
    """Delete a run's files on these dates (None: on any), but for `keep`. Vacuum gets any left."""
    with contextlib.suppress(OSError):
        folders = day_folders(table) if days is None else [day_folder(day) for day in days]
        for path, info in list(data_files(table, folders)):
            if run_of(info.base_name) == run and path not in keep:
                (table / path).delete()
        remove_if_empty(table, folders)


def remove_skeleton(table: Location, *, root: bool) -> None:
    """Remove the empty folders that a failed first build made."""
    remove_if_empty(table, [LEASE_FOLDER, OWN_FOLDER, LOG_FOLDER, *([""] if root else [])])


def remove_if_empty(table: Location, folders: Collection[str]) -> None:
    for folder in folders if table.local else ():
        with contextlib.suppress(OSError):
            os.rmdir((table / folder).path)
