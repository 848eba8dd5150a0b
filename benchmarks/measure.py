"""Timing helpers. A shared machine's speed drifts, so rivals take turns and the median ratio is reported."""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]


class Usage(NamedTuple):
    wall: float
    cpu: float  # of the process and its workers
    megabytes: float  # of the largest one
    output: str


def python(*arguments, folder=ROOT):
    """Run a Python process to its end. It imports the code in this folder."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments], cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        output = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"python {' '.join(arguments)} failed")
    megabytes = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(time.perf_counter() - start, used.ru_utime + used.ru_stime, megabytes, output)


def cold_run(*overrides, folder=ROOT):
    """run.py with its reports, into an empty folder with an empty cache."""
    with TemporaryDirectory() as out:
        return python("run.py", f"out={out}", f"cache={out}/cache", *overrides, folder=folder)


def cpu_seconds(function, times):
    function()
    start = time.process_time()
    for _ in range(times):
        function()
    return (time.process_time() - start) / times


def print_table(title, header, rows):
    print(f"\n## {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(row) + " |", flush=True)
