"""The errors users see. Each message says what was wrong, where, and what to do."""

import difflib
from collections.abc import Iterable


class SketchError(Exception):
    """Base of every error this library raises on purpose.

    Subclasses take one message and nothing else, so they survive the trip from an executor.
    """

    exit_status = 2


class InputError(SketchError, ValueError):
    """An argument, an option or the input data cannot be used."""


class QueryError(SketchError, ValueError):
    """An expression is malformed, or names a set that does not exist."""


class IncompatibleError(SketchError, ValueError):
    """Sketches or tables were made under specs that cannot be combined."""


class CorruptError(SketchError, ValueError):
    """Stored bytes are damaged or missing."""


class TableError(SketchError):
    """A path is not a table this release can open, or the table refuses the write."""


class RunError(SketchError):
    """The machine or the cluster failed, not the input. The table is as it was."""

    exit_status = 1


class CommitUnknownError(SketchError):
    """Storage failed during a commit, which may or may not have taken effect."""

    exit_status = 1


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return `; did you mean 'x'?` for the names nearest to `name`, or nothing."""
    by_folded: dict[str, list[str]] = {}
    for candidate in known:
        by_folded.setdefault(candidate.casefold(), []).append(candidate)
    close = difflib.get_close_matches(name.casefold(), by_folded, n=3, cutoff=0.6)
    names = [repr(candidate) for folded in close for candidate in by_folded[folded]]
    return f"; did you mean {' or '.join(names[:3])}?" if names else ""
