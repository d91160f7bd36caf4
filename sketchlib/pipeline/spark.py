"""The Spark engine. It uses the DataFrame API alone, so it works over Spark Connect too."""

import contextlib
import logging
import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from sketchlib.errors import InputError
from sketchlib.pipeline import spark_tasks
from sketchlib.pipeline.job import Job, Report
from sketchlib.pipeline.prefilter import plan_prefilter
from sketchlib.pipeline.progress import progress
from sketchlib.pipeline.spark_failures import on_driver
from sketchlib.sources.spark_frames import FramePlan

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Larger tasks make fewer partials, since most of a large set's rows end at its threshold.
_TASK_BYTES = 1 << 30

_ROWS, _BYTES = (f"spark.sql.execution.arrow.max{unit}PerBatch" for unit in ("Records", "Bytes"))
_MOST_ROWS, _NO_LIMIT = 100_000, str(2**31 - 1)

_log = logging.getLogger("sketchlib")


class SparkEngine:
    name = "spark"

    def __init__(self, session: Any) -> None:
        if not hasattr(session, "createDataFrame"):
            raise InputError(f"spark= takes a SparkSession, not a {type(session).__name__}")
        self.session = session
        self._context = None if "connect" in type(session).__module__ else session.sparkContext

    @property
    def parallelism(self) -> int:
        if self._context:
            return int(self._context.defaultParallelism)
        with on_driver():  # Connect does not tell, but this is how it splits a range
            ids = self.session.range(1 << 16).selectExpr("spark_partition_id() AS task")
            return int(ids.selectExpr("max(task)").first()[0]) + 1

    @property
    def shares_disk(self) -> bool:
        """Whether tasks are known to see the driver's files."""
        return bool(self._context and self._context.master.split("[")[0] == "local")

    def broadcast(self, value: Any) -> Any:
        """Spark Connect has no broadcasts, so there the value travels in the closure."""
        return self._context.broadcast(value) if self._context else SimpleNamespace(value=value)

    @contextlib.contextmanager
    def _shared(self, value: Any) -> Iterator[Any]:
        with on_driver():
            shared = self.broadcast(value)
            try:
                yield shared
            finally:
                if self._context:
                    with contextlib.suppress(Exception):  # the context may be what failed
                        shared.destroy()

    def map(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item], label: str = ""
    ) -> list[_Result]:
        items = list(items)
        if not items:
            return []
        with self._shared(items) as shared:
            task = partial(spark_tasks.call, function, shared)
            results = self._numbers(len(items)).mapInArrow(task, spark_tasks.RESULT_SCHEMA)
            by_number = dict(self._collect(results, label))
        return [by_number[number] for number in range(len(items))]

    def sketch_splits(self, job: Job, splits: Sequence[Any], tasks: int | None) -> Report:
        """Tasks decode the files themselves, so no row passes through the JVM."""
        sizes = np.array([split.size + 1 for split in splits], np.int64)
        if tasks is None:
            cores = self.parallelism
            tasks = cores * math.ceil(sizes.sum() / (cores * _TASK_BYTES))
        # Neighbouring splits stay together, since they tend to share dates and values.
        groups: dict[int, list[Any]] = {}
        for split, middle in zip(splits, np.cumsum(sizes) - sizes / 2, strict=True):
            groups.setdefault(int(middle / sizes.sum() * tasks), []).append(split)
        with self._shared(job) as shared, self._shared([*groups.values()] or [[]]) as shared_tasks:
            task = partial(spark_tasks.map_splits, shared, shared_tasks)
            partials = self._numbers(len(groups) or 1).mapInArrow(task, spark_tasks.SHUFFLE_SCHEMA)
            return self._reduce(partials, shared, job.reducers)

    def sketch_frame(self, job: Job, plan: FramePlan, prefilter: bool | None) -> Report:
        """The JVM sends the rows, or only those that may matter. None leaves that choice to us."""
        with self._shared(job) as shared:
            task = partial(spark_tasks.map_frame, shared)
            sieve = None if prefilter is False else plan_prefilter(job, plan, bool(prefilter))
            if sieve:
                with self._mapped(sieve.frame, task, plan.flat) as partials:
                    report = self._reduce(partials.union(sieve.thresholds), shared, job.reducers)
                if not report.starved:
                    sieve.restore_counts(report)
                    return report
                _log.info("the prefilter dropped rows that a set needs; reading all of them")
            with self._mapped(plan.frame, task, plan.flat) as partials:
                return self._reduce(partials, shared, job.reducers)

    @contextlib.contextmanager
    def _mapped(self, frame: Any, task: Callable[..., Any], narrow: bool) -> Iterator[Any]:
        """The frame's partial sketches.

        Spark measures its batch after every row, which more than doubles the cost of sending them.
        Narrow rows need no limit on bytes, but partials do, so the map becomes a job of its own.
        """
        from pyspark import StorageLevel

        partials = frame.mapInArrow(task, spark_tasks.SHUFFLE_SCHEMA)
        if not (self._context and narrow and 0 < int(self.session.conf.get(_ROWS)) <= _MOST_ROWS):
            yield partials
            return
        partials.persist(StorageLevel.DISK_ONLY)
        try:
            # It holds for this thread alone, and gives way to a setting of the session.
            before = self._context.getLocalProperty(_BYTES)
            self._context.setLocalProperty(_BYTES, _NO_LIMIT)
            try:
                with progress("reading", partial(self._share_done, {}, 0)):
                    partials.write.format("noop").mode("overwrite").save()
            finally:
                self._context.setLocalProperty(_BYTES, before)
            yield partials
        finally:
            with contextlib.suppress(Exception):  # the context may be what failed
                partials.unpersist()

    def _numbers(self, count: int) -> Any:
        return self.session.range(0, count, 1, count)

    def _reduce(self, partials: Any, shared_job: Any, reducers: int) -> Report:
        task = partial(spark_tasks.reduce_partials, shared_job)
        shuffled = partials.repartitionById(reducers, "reducer")
        reports = shuffled.mapInArrow(task, spark_tasks.RESULT_SCHEMA)
        return reduce(Report.merge, self._collect(reports, "building", reducers), Report())

    def _collect(self, results: Any, label: str, reducers: int = 0) -> list[Any]:
        with progress(label, partial(self._share_done, {}, reducers)):
            return [pickle.loads(row.payload) for row in results.collect()]

    def _share_done(self, stages: dict[int, int], reducers: int) -> float:
        """Of all the tasks. `stages` remembers their number in each stage seen so far."""
        if not self._context:
            return 0.0
        with contextlib.suppress(Exception):  # a stage may end, or the JVM, while we ask
            tracker = self._context.statusTracker()
            running = [tracker.getStageInfo(stage) for stage in tracker.getActiveStageIds()]
            stages.update({stage.stageId: stage.numTasks for stage in running})
            left = sum(stage.numTasks - stage.numCompletedTasks for stage in running)
            to_come = reducers if len(stages) < 2 else 0
            return (sum(stages.values()) - left) / (sum(stages.values()) + to_come)
        return 0.0
