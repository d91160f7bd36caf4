"""Every pair of sets that overlap."""

from typing import TYPE_CHECKING, Any

from sketchlib.analysis.pairs.criteria import Criteria, RunOptions
from sketchlib.analysis.pairs.join import join
from sketchlib.storage.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd


def overlaps(
    snapshot: Snapshot,
    dimension: str,
    other_dimension: str | None = None,
    *,
    other: Snapshot | None = None,
    min_count: float = 0,
    min_jaccard: float = 0,
    min_containment: float = 0,
    top: int | None = None,
    rank_by: str = "count",
    **options: Any,
) -> "pd.DataFrame | int":
    """The pairs within a dimension, between two, or between two tables, largest first.

    The figures are those of `count`, `jaccard` and `containment` for the same pair. A pair that
    shares no sample is not listed. Within one dimension a pair comes once, with a < b, unless `top`
    or containment gives it a direction. `options` are the fields of `RunOptions`; with `out`, the
    pairs go to that folder and their number is returned.
    """
    criteria = Criteria(min_count, min_jaccard, min_containment, top, rank_by)
    return join(snapshot, dimension, other, other_dimension, criteria, RunOptions.of(options))
