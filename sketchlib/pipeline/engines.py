"""Choosing where tasks run."""

import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, TypeAlias

from sketchlib.errors import InputError
from sketchlib.pipeline.local import LocalEngine

if TYPE_CHECKING:
    from sketchlib.pipeline.spark import SparkEngine

Engine: TypeAlias = "LocalEngine | SparkEngine"

ENGINES = ("auto", "spark", "local")


def under_spark_submit() -> bool:
    return "PYSPARK_GATEWAY_PORT" in os.environ


@contextlib.contextmanager
def open_engine(
    engine: str | None = "auto", *, master: str | None = None, spark: Any = None
) -> Iterator[Engine]:
    """`auto` is Spark under spark-submit or when given a master or a session, else local.

    A session started here is stopped on the way out; any other is left running.
    """
    if engine not in (None, *ENGINES):
        raise InputError(f"engine must be {', '.join(ENGINES)}, not {engine!r}")
    if engine == "local" and master:
        raise InputError("--master is for Spark; leave it out, or leave out --engine local")
    wanted = engine == "spark" or master or spark is not None or under_spark_submit()
    if engine == "local" or not wanted:
        yield LocalEngine()
        return
    from sketchlib.pipeline.spark import SparkEngine
    from sketchlib.pipeline.spark_session import session_for

    with session_for(master) if spark is None else contextlib.nullcontext(spark) as session:
        yield SparkEngine(session)
