"""The pairs of sets that are alike, found without looking at those that merely overlap."""

from typing import TYPE_CHECKING, Any

from sketchlib.analysis.pairs.criteria import Criteria, RunOptions, check_share
from sketchlib.analysis.pairs.join import join
from sketchlib.storage.snapshot import Snapshot

if TYPE_CHECKING:
    import pandas as pd


def similar(
    snapshot: Snapshot,
    dimension: str,
    other_dimension: str | None = None,
    *,
    other: Snapshot | None = None,
    threshold: float = 0.5,
    recall: float = 0.95,
    **options: Any,
) -> "pd.DataFrame | int":
    """The pairs whose Jaccard index is at least `threshold`, each once, most alike first.

    A pair right at the threshold is found with probability `recall`, and closer ones more surely.
    Every candidate is checked against the sketches, so no pair below the threshold is listed.
    `options` are as for `overlaps`.
    """
    check_share("threshold", threshold)
    check_share("recall", recall)
    criteria = Criteria(min_jaccard=threshold, rank_by="jaccard", recall=recall)
    return join(snapshot, dimension, other, other_dimension, criteria, RunOptions.of(options))
