"""The entry point of `calpha-sim` and run.py: arguments in, exit status out."""

import gc
import os
import sys
from collections.abc import Sequence

import calpha
from calpha.console import INTERRUPTED, exit_status


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    if "--version" in arguments:
        print(f"calpha-sim {calpha.__version__}")
        return 0
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads spin when NumPy loads
    gc.set_threshold(50_000)  # imports and figures make many objects and little garbage
    try:
        return exit_status("calpha-sim", lambda: _attempt(arguments))
    finally:
        gc.freeze()  # spares the interpreter a slow last collection


def _attempt(arguments: Sequence[str]) -> int:
    try:
        from sims.api import command

        command(arguments)
    except KeyboardInterrupt:
        print("calpha-sim: interrupted; with a cache, the same command resumes", file=sys.stderr)
        return INTERRUPTED
    return 0
