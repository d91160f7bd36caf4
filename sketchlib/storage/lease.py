"""A file that tells other processes a job is running, kept fresh for as long as it runs."""

import contextlib
import datetime as dt
import threading
from types import TracebackType

import pyarrow.fs as pafs

from sketchlib.errors import RunError
from sketchlib.storage.layout import LEASE_FOLDER, new_run
from sketchlib.storage.location import Location, reason

RENEWAL = dt.timedelta(seconds=30)
EXPIRY = dt.timedelta(minutes=15)
"""A lease not renewed for this long belongs to a job that was killed."""


class Lease:
    """Held in a `with` block. `kind` is `write`, `restore` or `vacuum`."""

    def __init__(self, table: Location, kind: str) -> None:
        self.run = new_run()
        self._table = table
        self._file = table / LEASE_FOLDER / f"{self.run}.{kind}"
        self._done = threading.Event()
        self._renewer = threading.Thread(target=self._renew, daemon=True)

    def __enter__(self) -> "Lease":
        try:
            self._file.write(b"running\n")
        except OSError as error:
            self._delete()
            raise RunError(
                f"cannot write to {self._table}: {reason(error)}; nothing was changed"
            ) from None
        self._renewer.start()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._done.set()
        self._renewer.join()
        self._delete()

    def now(self) -> dt.datetime:
        """The time by the storage's clock, which also dates the table's files."""
        self._file.write(b"running\n")
        return self._file.info().mtime

    def others(self) -> tuple[dict[str, str], list[pafs.FileInfo]]:
        """The kind of each other run that is alive, and the leases of the dead."""
        now = self.now()
        alive, dead = {}, []
        for info in (self._table / LEASE_FOLDER).children():
            run, _, kind = info.base_name.partition(".")
            if not info.is_file or run == self.run:
                continue
            if now - info.mtime > EXPIRY:
                dead.append(info)
            else:
                alive[run] = kind
        return alive, dead

    def _renew(self) -> None:
        while not self._done.wait(RENEWAL.total_seconds()):
            with contextlib.suppress(OSError):  # there are many more tries before it expires
                self._file.write(b"running\n")

    def _delete(self) -> None:
        with contextlib.suppress(OSError):  # it will expire
            self._file.delete()
