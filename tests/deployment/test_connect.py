import subprocess
import sys

import pytest

from tests.deployment.processes import QUIET, environment, free_port, server
from tests.pipeline.events import expected_sketches, make_events, sketches_in, write_parts

# A process of its own, since one process cannot hold both kinds of session.
CLIENT = """
import logging, sys
from pyspark.sql import SparkSession
import sketchlib

logging.basicConfig(level=logging.INFO)
url, events = sys.argv[1:]
options = dict(id="user", by=["shop", "item", "shop+device"], date_column="day", k=32)
sketchlib.build(events, out="files", master=url, **options)
frame = SparkSession.builder.remote(url).getOrCreate().read.parquet(events)
sketchlib.build(frame, out="frame", **options)
sketchlib.build(frame, out="filtered", prefilter=True, **options | {"by": []})
"""


@pytest.fixture
def url(java, tmp_path):
    port = free_port()
    with server(
        "spark-submit",
        "--class=org.apache.spark.sql.connect.service.SparkConnectServer",
        "--master=local[2]",
        "--conf=spark.connect.grpc.binding.address=127.0.0.1",
        f"--conf=spark.connect.grpc.binding.port={port}",
        *QUIET,
        "spark-internal",
        folder=tmp_path / "server",
        ready="Spark Connect server started",
        PYSPARK_PYTHON=sys.executable,
    ):
        yield f"sc://127.0.0.1:{port}"


def test_both_paths_work_through_spark_connect(url, tmp_path):
    events = make_events()
    command = [sys.executable, "-c", CLIENT, url, write_parts(events, tmp_path / "events", 2)]
    done = subprocess.run(
        command, cwd=tmp_path, env=environment(), capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("on the spark engine") == 3
    assert "the prefilter sent" in done.stderr
    expected = expected_sketches(events, k=32)
    assert sketches_in(tmp_path / "files") == sketches_in(tmp_path / "frame") == expected
    everyone = {name: sketch for name, sketch in expected.items() if not name[1]}
    assert sketches_in(tmp_path / "filtered") == everyone
