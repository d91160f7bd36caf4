"""Timing, memory and printing, shared by the speed benchmarks."""

import contextlib
import os
import platform
import re
import statistics
import subprocess
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import llvmlite.binding
import psutil


def medians(contenders: Mapping[str, Callable[[], Any]], runs: int) -> dict[str, float]:
    """Median seconds. Contenders take turns, so that a noisy minute falls on all of them."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(runs):
        for name, run in contenders.items():
            began = time.perf_counter()
            run()
            seconds[name].append(time.perf_counter() - began)
    return {name: statistics.median(times) for name, times in seconds.items()}


class Usage(NamedTuple):
    seconds: float
    peak: int
    """Resident bytes of all the processes together."""
    python_peak: int
    """Resident bytes of the largest Python process."""
    output: str


def watch(command: Sequence[Any], **variables: str) -> Usage:
    """Run a command, sampling the memory of its whole tree ten times a second."""
    began, peak, python_peak = time.perf_counter(), 0, 0
    process = psutil.Popen(
        list(map(str, command)), env=os.environ | variables, stdout=subprocess.PIPE, text=True
    )
    while True:
        with contextlib.suppress(psutil.NoSuchProcess):
            tree = [process, *process.children(recursive=True)]
            sizes = [(member.name(), member.memory_info().rss) for member in tree]
            peak = max(peak, sum(size for _, size in sizes))
            python_peak = max([python_peak, *(size for name, size in sizes if name != "java")])
        with contextlib.suppress(subprocess.TimeoutExpired):
            output = process.communicate(timeout=0.1)[0]
            break
    if process.returncode:
        raise SystemExit(f"{command} failed: {output}")
    return Usage(time.perf_counter() - began, peak, python_peak, output)


def stored_bytes(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*.parquet"))


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """As Markdown, each row as soon as it is measured."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)


def print_machine() -> None:
    processor = platform.machine()
    with contextlib.suppress(OSError, TypeError):
        processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    processor += f" ({llvmlite.binding.get_host_cpu_name()})"
    memory = psutil.virtual_memory().total / 2**30
    packages = ", ".join(f"{name} {version(name)}" for name in ("pyspark", "pyarrow", "numba"))
    print(f"{processor}, {os.cpu_count()} cores, {memory:.0f} GiB")
    print(f"Python {platform.python_version()}, {packages}")
