"""What a write asks of a table, and whether the table can grant it."""

import datetime as dt
import logging
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sketchlib.errors import TableError
from sketchlib.pipeline.compatibility import check_spellings, require_compatible, stored_spellings
from sketchlib.pipeline.guards import Guards, spell_days
from sketchlib.storage.layout import Day
from sketchlib.storage.seal import Definition
from sketchlib.storage.snapshot import Snapshot

_log = logging.getLogger("sketchlib")


@dataclass(frozen=True)
class Request:
    """`days` are the dates that a run names, if it does, and then it writes no others."""

    definition: Definition
    dimensions: Sequence[str] | Mapping[Day, Sequence[str]]
    days: Collection[dt.date] | None
    mode: str
    guards: Guards
    keep_from: dt.date | None
    precondition: Callable[[Snapshot | None], None] | None
    labels: Mapping[str, Any]

    @property
    def joins_stored_sets(self) -> bool:
        """Whether its sets will stand beside the table's, rather than replace them all."""
        return self.definition.dated or self.mode == "add"

    @property
    def all_dimensions(self) -> tuple[str, ...]:
        if not isinstance(self.dimensions, Mapping):
            return tuple(self.dimensions)
        return tuple(dict.fromkeys(name for names in self.dimensions.values() for name in names))

    def dimensions_of(self, day: Day) -> Sequence[str]:
        return self.dimensions[day] if isinstance(self.dimensions, Mapping) else self.dimensions

    def spelled_as_in(self, table: Snapshot) -> "Request":
        spellings = stored_spellings(table, self.all_dimensions)
        for name, stored in spellings.items():
            _log.info(f"the dimension {name!r} is stored under the table's spelling, {stored!r}")
        return replace(self, dimensions=[spellings.get(n, n) for n in self.all_dimensions])

    def claimed(self, found: Collection[Day] = ()) -> set[Day]:
        """The dates that it takes over: those with rows, and those it replaces even with none."""
        if not self.definition.dated:
            return {None}
        named: set[Day] = {*(self.days or ())}
        return {*found, *named.intersection(self.guards.required_days or named)}

    def check_fit(self, table: Snapshot, found: Collection[Day] = ()) -> None:
        require_compatible(table, self.definition)
        if self.joins_stored_sets:
            check_spellings(table, self.all_dimensions)
        taken = table.files_by_day.keys() & self.claimed(found)
        if taken and self.mode == "error":
            raise TableError(
                f"{table.path} already holds {spell_days(taken) or 'data'}; give --mode replace "
                "to overwrite what is there, or --mode add to union into it"
            )
