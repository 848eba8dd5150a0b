"""`python -m benchmarks [peers] [paper] [data] [resampling] [everyday]` prints the tables of docs/performance.md."""

import os
import sys

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

# A child process starts with its parent's peak memory on record, so each part gets a small parent.
for part in sys.argv[1:] or ["peers", "paper", "data", "resampling", "everyday"]:
    if os.spawnv(os.P_WAIT, sys.executable, [sys.executable, "-c", f"import benchmarks.{part} as b; b.main()"]):
        raise SystemExit(1)
