"""Estimates as pandas frames, and the Venn regions of a few sets."""

import logging
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sketchlib import limits
from sketchlib.analysis.calendar import Span
from sketchlib.analysis.reader import ExpressionLike, Reader
from sketchlib.errors import InputError, QueryError
from sketchlib.estimators.estimate import Estimate
from sketchlib.expressions.parser import parse
from sketchlib.expressions.tree import Expression, all_of

if TYPE_CHECKING:
    import pandas as pd

ESTIMATE_TYPES = {
    "value": "float64",
    "lower": "float64",
    "upper": "float64",
    "exact": "bool",
    "samples": "int64",
    "warnings": "object",
}

NamedSets = Sequence[ExpressionLike] | Mapping[str, ExpressionLike]

logger = logging.getLogger("sketchlib")


def cells_of(estimate: Estimate) -> tuple[Any, ...]:
    """An estimate as the columns of `ESTIMATE_TYPES`."""
    e = estimate
    return e.value, e.lower, e.upper, e.exact, e.samples, "; ".join(e.warnings)


def frame_of(labels: Mapping[str, Any], estimates: Iterable[Estimate]) -> "pd.DataFrame":
    """The label columns, and then one estimate a row."""
    import pandas as pd

    rows = [cells_of(estimate) for estimate in estimates]
    frame = pd.DataFrame(rows, columns=list(ESTIMATE_TYPES)).astype(ESTIMATE_TYPES)
    for position, (name, column) in enumerate(labels.items()):
        frame.insert(position, name, column if rows else pd.Series(column, dtype=object))
    return frame


def log_warnings(warnings: Iterable[str]) -> None:
    """Report, once each, the warnings that hold for a whole result."""
    for warning in dict.fromkeys(warnings):
        logger.warning("%s", warning)


def whole_number(name: str, value: Any, lowest: int, highest: int = limits.MAX_PERIODS) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or not lowest <= value <= highest:
        raise InputError(
            f"{name} must be a whole number from {lowest} to {highest:,}, not {value!r}"
        )
    return int(value)


def labelled(sets: NamedSets) -> dict[str, Expression]:
    """Expressions by the labels given, or by their own text."""
    if isinstance(sets, Mapping):
        pairs = [(str(label), parse(expression)) for label, expression in sets.items()]
    elif isinstance(sets, Iterable) and not isinstance(sets, str):
        pairs = [(str(tree), tree) for tree in map(parse, sets)]
    else:
        raise QueryError("give the sets as a list of expressions, or a dict of them by label")
    for label, times in Counter(label for label, _ in pairs).items():
        if times > 1:
            raise QueryError(f"the set {label!r} is given {times} times; give each once")
    return dict(pairs)


def venn(
    reader: Reader, sets: NamedSets, span: Span | None, confidence: float, method: str
) -> "pd.DataFrame":
    """One row for each way to be in some of the sets and in none of the others."""
    trees = labelled(sets)
    if not 1 <= len(trees) <= limits.MAX_VENN_SETS:
        raise QueryError(
            f"Venn regions take 1 to {limits.MAX_VENN_SETS} sets, not {len(trees)}; "
            "for many sets, use overlaps"
        )
    if taken := [label for label in trees if label in ESTIMATE_TYPES]:
        raise QueryError(f"{taken[0]!r} is a column of the result; give that set another label")
    patterns = sorted(range(1, 1 << len(trees)), key=int.bit_count)
    regions = (
        all_of(tree if pattern >> i & 1 else ~tree for i, tree in enumerate(trees.values()))
        for pattern in patterns
    )
    estimates = []
    warnings: list[str] = []
    for plan in reader.plans(reader.resolve([region], span) for region in regions):
        estimates.append(reader.count(plan, confidence, method))
        warnings += plan.warnings
    log_warnings(warnings)
    members = {label: [bool(p >> i & 1) for p in patterns] for i, label in enumerate(trees)}
    return frame_of(members, estimates)
