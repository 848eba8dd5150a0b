"""Timing helpers. A shared machine's speed drifts, so rivals take turns and the median ratio is reported."""

import json
import os
import platform
import re
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
STORED = ROOT / "results/benchmarks"


class Usage(NamedTuple):
    wall: float
    cpu: float  # of the process and its workers
    megabytes: float  # of the largest one
    output: str


def python(*arguments):
    """Run a Python process to its end."""
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *arguments], cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as process:
        output = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"python {' '.join(arguments)} failed")
    megabytes = used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return Usage(time.perf_counter() - start, used.ru_utime + used.ru_stime, megabytes, output)


def cold_run(*overrides):
    """run.py with its reports, into an empty folder with an empty cache."""
    with TemporaryDirectory() as out:
        return python("run.py", f"out={out}", f"cache={out}/cache", *overrides)


def cpu_seconds(function, times):
    function()
    start = time.process_time()
    for _ in range(times):
        function()
    return (time.process_time() - start) / times


def machine():
    processor, listing = platform.machine(), Path("/proc/cpuinfo")
    if listing.exists() and (named := re.search(r"model name\s*: (.*)", listing.read_text())):
        processor = named[1]
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "statsmodels", "pyfixest"))
    return f"{processor} ({os.cpu_count()} cores), {platform.system()}, Python {platform.python_version()}, {libraries}"


def record(name, header, rows):
    """Print a table, and store it under the name by which the page of benchmarks shows it."""
    table = {"machine": machine(), "header": header, "rows": list(rows)}
    print(f"\n## {name}\n")
    for row in [header, ["---"] * len(header), *table["rows"]]:
        print("| " + " | ".join(row) + " |", flush=True)
    STORED.mkdir(exist_ok=True)
    (STORED / f"{name}.json").write_text(json.dumps(table, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")
