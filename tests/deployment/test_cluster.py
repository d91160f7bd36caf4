"""A standalone master and two workers, whose Python has no packages at all."""

import contextlib
import subprocess
import sys
import venv

import pytest

import sketchlib
from sketchlib.operations.pack import pack_environment
from tests.conftest import QUICK_JVM, ROOT
from tests.deployment.processes import QUIET, SPARK_HOME, environment, free_port, server
from tests.pipeline.events import expected_sketches, make_events, sketches_in, write_parts
from tests.storage.tables import live, on_disk

BUILD = ["--id=user", "--by=shop", "--by=item", "--by=shop+device", "--date-column=day", "--k=32"]
EVENTS = make_events()

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("cluster")
    write_parts(EVENTS, home / "events", 4)
    venv.create(home / "bare", symlinks=True)
    # Compiled kernels travel in the archive, which saves each executor the work.
    sketchlib.build(home / "events", out=home / "local", id="user", by="shop")
    pack_environment(home / "env.tar")
    return home


@pytest.fixture(scope="module")
def submit(java, home):
    port, roles = free_port(), "org.apache.spark.deploy"
    master = f"spark://127.0.0.1:{port}"

    def run(*arguments, shipped=True):
        recipe = [f"--archives={home / 'env.tar'}#env", "--conf=spark.executorEnv.PYTHONPATH=env"]
        command = [
            SPARK_HOME / "bin" / "spark-submit",
            f"--master={master}",
            f"--properties-file={ROOT / 'conf' / 'spark-defaults.conf'}",
            f"--conf=spark.pyspark.driver.python={sys.executable}",
            f"--conf=spark.pyspark.python={home / 'bare' / 'bin' / 'python'}",
            f"--conf=spark.executor.extraJavaOptions={QUICK_JVM}",
            "--executor-memory=512m",
            "--executor-cores=1",
            *QUIET,
            *(recipe if shipped else []),
            *arguments,
        ]
        options = {"capture_output": True, "text": True, "timeout": 400}
        return subprocess.run(command, cwd=home, env=environment(), check=False, **options)

    with contextlib.ExitStack() as stack:
        address = ["--host", "127.0.0.1", "--port", port, "--webui-port", 0]
        stack.enter_context(
            server(
                "spark-class",
                f"{roles}.master.Master",
                *address,
                folder=home / "master",
                ready="I have been elected leader",
                SPARK_MASTER_OPTS="-Dspark.master.rest.enabled=false",
            )
        )
        # Two names for loopback, since Spark duplicates a task only on another host.
        for host in ("127.0.0.1", "localhost"):
            size = ["--cores", 1, "--memory", "1g", "--work-dir", home / host / "work"]
            stack.enter_context(
                server(
                    "spark-class",
                    f"{roles}.worker.Worker",
                    *("--host", host, "--webui-port", 0, *size, master),
                    folder=home / host,
                    ready="Successfully registered with master",
                )
            )
        yield run


def test_the_job_runs_on_workers_that_get_the_environment_from_it(submit, home):
    done = submit(ROOT / "jobs" / "build.py", home / "events", "--out=table", *BUILD)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "on the spark engine" in done.stdout
    assert len((done.stdout + done.stderr).splitlines()) < 25
    assert sketches_in(home / "table") == expected_sketches(EVENTS, k=32)


def test_without_the_environment_the_error_says_so(submit, home):
    done = submit(ROOT / "jobs" / "build.py", "events", "--out=none", *BUILD, shipped=False)
    said = done.stdout + done.stderr
    assert done.returncode == 1
    assert "sketchlib pack" in said
    assert "Traceback" not in said
    assert not (home / "none").exists()


@pytest.fixture(scope="module")
def troubled(submit, home):
    eager = ["=true", ".quantile=0.5", ".minTaskRuntime=1s", ".efficiency.enabled=false"]
    settings = [f"--conf=spark.speculation{setting}" for setting in eager]
    script = ROOT / "tests" / "deployment" / "faulty_driver.py"
    done = submit(*settings, script, home / "events", home)
    assert done.returncode == 0, (done.stdout + done.stderr)[-5000:]
    return home


@pytest.mark.parametrize(
    ("trouble", "repeated"),
    [("retried", ["map", "reduce"]), ("speculated", ["map", "reduce"]), ("lost", ["reduce"])],
)
def test_a_task_that_runs_twice_changes_no_byte_and_no_count(troubled, trouble, repeated):
    marks, table = troubled / f"{trouble}-marks", troubled / trouble
    for stage in repeated:
        assert len(list(marks.glob(f"{stage}-0-*"))) >= 2
    assert (marks / "killed").exists() == (trouble == "lost")
    assert sketches_in(table) == expected_sketches(EVENTS, k=32)
    assert sketchlib.open_table(table).history()[0]["rows_read"] == len(EVENTS)
    assert live(table) <= on_disk(table)
