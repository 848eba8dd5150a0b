"""What it costs to find out whether stored blocks still hold, beside the cost of computing them."""

import contextlib
import io
import time
from statistics import median
from tempfile import TemporaryDirectory
from unittest import mock

import sims
from benchmarks.measure import record
from sims.engine import plan

ROUNDS = 3


def own_test(sample):
    return sample.statistic("calpha")


def seconds(*overrides, **options):
    """The CPU time of a cold run with its reports, and the part of it that went to fingerprints and probes."""
    examined, parts = plan.examined, []

    def timed(blocks):
        start = time.process_time()
        outcome = examined(blocks)
        parts.append(time.process_time() - start)
        return outcome

    with TemporaryDirectory() as out, mock.patch.object(plan, "examined", timed):
        start = time.process_time()
        with contextlib.redirect_stderr(io.StringIO()):
            sims.run(*overrides, n_jobs=1, out=out, cache=f"{out}/cache", **options)
        return time.process_time() - start, sum(parts)


def main():
    runs = {
        "the paper": seconds,
        "Figure 3 with a test of one's own": lambda: seconds("study=figure3", tests=["calpha", own_test]),
    }
    rows = []
    for name, run in runs.items():
        rounds = [run() for _ in range(ROUNDS)]
        whole, probes = (median(column) for column in zip(*rounds, strict=True))
        rows.append([name, f"{whole:.1f}", f"{probes:.2f}", f"{median(part / total for total, part in rounds):.1%}"])
    record("probes", ["cold run", "CPU, s", "probes, s", "share"], rows)
