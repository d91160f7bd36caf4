"""The local engine: the same map and reduce as under Spark, on threads."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, TypeVar

from sketchlib.pipeline.progress import progress

if TYPE_CHECKING:
    from sketchlib.pipeline.job import Job, Report
    from sketchlib.sources.rows import Rows

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class LocalEngine:
    name = "local"

    def __init__(self, threads: int | None = None) -> None:
        self.parallelism = threads or _usable_cores()

    def broadcast(self, value: Any) -> Any:
        return SimpleNamespace(value=value)

    def map(
        self, function: Callable[[_Item], _Result], items: Iterable[_Item], label: str = ""
    ) -> list[_Result]:
        with ThreadPoolExecutor(self.parallelism) as pool:
            tasks = [pool.submit(function, item) for item in items]
            try:
                with progress(label, lambda: sum(t.done() for t in tasks) / max(len(tasks), 1)):
                    return [task.result() for task in tasks]
            finally:
                pool.shutdown(cancel_futures=True)

    def sketch_splits(self, job: "Job", splits: Sequence[Any], tasks: int | None) -> "Report":
        """Each task takes the next split that is left, so none idles while another has several."""
        from sketchlib.pipeline.job import Report
        from sketchlib.pipeline.mapper import map_rows
        from sketchlib.pipeline.reducer import Reducer

        reducers = [(Reducer(job), threading.Lock()) for _ in range(job.reducers)]
        waiting, stop = deque(splits), threading.Event()
        finished: list[int] = []

        def read(report: Report) -> Iterator["Rows"]:
            while not stop.is_set():
                try:
                    split = waiting.popleft()
                except IndexError:
                    return
                for rows in job.reader.read(split, report.tally):
                    if stop.is_set():
                        return
                    yield rows
                finished.append(split.size)

        def run() -> Report:
            report = Report()
            try:
                for index, partials in map_rows(job, read(report), report):
                    reducer, lock = reducers[index]
                    with lock:
                        reducer.add(partials)
            except BaseException:
                stop.set()
                raise
            return report

        total = sum(split.size for split in splits) or 1
        with (
            ThreadPoolExecutor(min(tasks or self.parallelism, self.parallelism)) as pool,
            progress("reading", lambda: sum(finished) / total),
        ):
            running = [pool.submit(run) for _ in range(tasks or self.parallelism)]
            try:
                reports = [task.result() for task in running]
            finally:
                stop.set()
        reports += self.map(Reducer.finish, [reducer for reducer, _ in reducers], "writing")
        return reduce(Report.merge, reports)
