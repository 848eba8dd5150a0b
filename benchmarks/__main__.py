"""`python -m benchmarks [PART ...]` prints the tables of docs/evidence/performance.md, and stores them."""

import os
import sys

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1", PYTHONDONTWRITEBYTECODE="")

# A child process starts with its parent's peak memory on record, so each part gets a small parent.
for part in sys.argv[1:] or [
    "peers",
    "paper",
    "probes",
    "harness",
    "data",
    "resampling",
    "large_panel",
    "everyday",
    "rivals",
    "critical",
]:
    if os.spawnv(os.P_WAIT, sys.executable, [sys.executable, "-c", f"import benchmarks.{part} as b; b.main()"]):
        raise SystemExit(1)
