"""Answers questions from one snapshot: resolve, fetch, estimate."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from sketchlib.analysis.cache import SizedCache
from sketchlib.analysis.calendar import Calendar, Span
from sketchlib.analysis.resolution import Resolution
from sketchlib.analysis.store import OVERHEAD_BYTES, Held, SetKey, SketchStore, bytes_of, mask_of
from sketchlib.days import DayLike
from sketchlib.errors import InputError, QueryError
from sketchlib.estimators.answers import estimate_count
from sketchlib.estimators.estimate import Estimate
from sketchlib.expressions.parser import parse
from sketchlib.expressions.quoting import term_text
from sketchlib.expressions.tree import All, Expression, Name, Or, leaves
from sketchlib.hashing.names import ALL_DIMENSION
from sketchlib.sketches.base import Sketch
from sketchlib.sketches.bottom_k import BottomK
from sketchlib.sketches.hyperminhash import HyperMinHash
from sketchlib.sketches.spec import BOTTOM_K, Spec
from sketchlib.storage.snapshot import Snapshot

ExpressionLike = str | Expression

DEFAULT_CACHE_BYTES = 256 << 20
_FETCH_BYTES = 128 << 20
_LISTED_VALUES = 5


class Plan(NamedTuple):
    """A question ready for an estimator: its trees, the sketches they name, and caveats."""

    trees: list[Expression]
    sets: dict[str, Sequence[Sketch]]
    warnings: tuple[str, ...]

    def annotated(self, estimate: Estimate) -> Estimate:
        if not self.warnings:
            return estimate
        return replace(estimate, warnings=self.warnings + estimate.warnings)

    def count(self, confidence: float, method: str) -> Estimate:
        return self.annotated(
            estimate_count(self.trees[0], self.sets, confidence=confidence, method=method)
        )

    def share(self, estimator: Callable[..., Estimate], confidence: float, method: str) -> Estimate:
        """Apply an estimator of two trees to the last two."""
        return self.annotated(
            estimator(*self.trees[-2:], self.sets, confidence=confidence, method=method)
        )

    def union(self, spec: Spec) -> Sketch:
        """The sketch of the first tree, which must be a union."""
        tree = self.trees[0]
        operands = tree.operands if isinstance(tree, Or) else (tree,)
        if not all(isinstance(operand, Name) for operand in operands):
            raise QueryError(
                "only a set or a union of sets (OR, IN) has a sketch; "
                "for an expression with AND or NOT, use count"
            )
        empty = BottomK._build([], spec) if spec.kind == BOTTOM_K else HyperMinHash._build([], spec)
        return empty.union(*(sketch for union in self.sets.values() for sketch in union))


class Reader:
    """A snapshot with its cache. Plans and decoded sketches share the one budget."""

    def __init__(self, snapshot: Snapshot, cache_bytes: int = DEFAULT_CACHE_BYTES) -> None:
        if not isinstance(cache_bytes, int) or cache_bytes < 0:
            raise InputError(f"cache_bytes must be a whole number from 0, not {cache_bytes!r}")
        self.snapshot = snapshot
        self.dimensions = tuple(snapshot.dimensions)
        self.calendar = Calendar(snapshot)
        self.cache = SizedCache(cache_bytes)
        self.store = SketchStore(snapshot, self.calendar, self.cache)

    def __reduce__(self) -> tuple[type, tuple[Snapshot, int]]:
        return Reader, (self.snapshot, self.cache.capacity)

    def plan(
        self, expressions: tuple[ExpressionLike, ...], start: DayLike | None, end: DayLike | None
    ) -> Plan:
        """Prepare one question. Asking it again costs a dictionary lookup."""
        key = (expressions, start, end)
        try:
            plan = self.cache.get(key)
        except TypeError:  # unhashable, so neither an expression nor a day: refused just below
            plan = None
        if plan is None:
            [plan] = self.plans([self.resolve(expressions, self.calendar.span(start, end))])
            text = sum(len(str(expression)) for expression in expressions)
            sketches = sum(OVERHEAD_BYTES + bytes_of(union) for union in plan.sets.values())
            self.cache.put(key, plan, OVERHEAD_BYTES + 20 * text + sketches)
        return plan

    def count(
        self, plan: Plan, start: DayLike | None, end: DayLike | None, confidence: float, method: str
    ) -> Estimate:
        """Count a plan's first tree. `start` and `end` give maxent its universe."""
        if method != "maxent":
            return plan.count(confidence, method)
        [universe] = self.plan((All(),), start, end).sets.values()
        estimate = estimate_count(
            plan.trees[0], plan.sets, confidence=confidence, method=method, universe=universe
        )
        return plan.annotated(estimate)

    def resolve(self, expressions: Iterable[ExpressionLike], span: Span | None) -> Resolution:
        resolution = Resolution(self.calendar, self.dimensions)
        for expression in expressions:
            resolution.add(parse(expression), span)
        used = {leaf.name for t in resolution.trees for leaf in leaves(t) if isinstance(leaf, Name)}
        resolution.leaves = {n: leaf for n, leaf in resolution.leaves.items() if n in used}
        return resolution

    def plans(
        self, resolutions: Iterable[Resolution], *, note_absent: bool = True
    ) -> Iterator[Plan]:
        """Prepare many questions in order, fetching for as many at once as memory allows."""
        most_sketches = max(_FETCH_BYTES // (8 * self.snapshot.spec.k), 1)
        waiting: list[Resolution] = []
        wanted: dict[SetKey, int] = defaultdict(int)
        sketches = 0
        for resolution in resolutions:
            waiting.append(resolution)
            for leaf in resolution.leaves.values():
                mask = mask_of(leaf.slots)
                for value in leaf.values:
                    sketches += (mask & ~wanted[leaf.dimension, value]).bit_count()
                    wanted[leaf.dimension, value] |= mask
            if max(sketches, len(waiting)) >= most_sketches:
                yield from self._fetched(waiting, wanted, note_absent)
                waiting, wanted, sketches = [], defaultdict(int), 0
        yield from self._fetched(waiting, wanted, note_absent)

    def _fetched(
        self, resolutions: list[Resolution], wanted: dict[SetKey, int], note_absent: bool
    ) -> Iterator[Plan]:
        held = self.store.fetch(wanted)
        empty = [key for key in held if not held[key].sketches and key[0] != ALL_DIMENSION]
        everywhere = mask_of(self.calendar.whole)
        unknown = {key for key in empty if held[key].read == everywhere}
        unknown |= self.store.never_held(key for key in empty if key not in unknown)
        for resolution in resolutions:
            yield self._assembled(resolution, held, unknown, note_absent)

    def _assembled(
        self,
        resolution: Resolution,
        held: dict[SetKey, Held],
        unknown: set[SetKey],
        note_absent: bool,
    ) -> Plan:
        sets, warnings = {}, list(resolution.warnings)
        for name, (dimension, values, slots) in resolution.leaves.items():
            union: list[Sketch] = []
            absent = []
            for value in values:
                if (dimension, value) in unknown:
                    raise self.store.unknown(dimension, value)
                by_slot = held[dimension, value].sketches
                found = [by_slot[slot] for slot in slots if slot in by_slot]
                union += found
                if not found:
                    absent.append(value)
            sets[name] = tuple(union)
            if absent and slots and note_absent and dimension != ALL_DIMENSION:
                warnings.append(_absence(dimension, absent, resolution.spans[name]))
        return Plan(resolution.trees, sets, tuple(dict.fromkeys(warnings)))


def _absence(dimension: str, values: Sequence[str], span: Span | None) -> str:
    more = len(values) - _LISTED_VALUES
    term = term_text(dimension, values[:_LISTED_VALUES])
    others = f", with {more:,} more of the values listed," if more > 0 else ""
    return f"{term}{others} has no IDs during {span}, though it has on other days"
