"""What a user's code logs while it runs, and the file that keeps it."""

import logging
import os
import re
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from calpha.concurrency import SharedSetting

MOST_LINES = 200  # from one block
MOST_SHOWN = 10  # distinct warnings on the screen
_QUIET = ("matplotlib", "distributed", "tornado", "asyncio", "fontTools", "PIL")
_OUR_OPENING = re.compile(rb"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d (calpha-sim|sims\.run)")

# Each thread's `lines`, while it collects them. A Dask worker computes several blocks at once.
_collecting = threading.local()


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        lines = getattr(_collecting, "lines", None)
        if lines is not None and len(lines) < MOST_LINES and not record.name.startswith(_QUIET):
            lines.append(f"{record.levelname} {record.name}: {self.format(record)}")


@contextmanager
def _listening() -> Iterator[None]:
    root, collector = logging.getLogger(), _Collector()
    level = root.level
    root.addHandler(collector)
    root.setLevel(min(level, logging.INFO))
    try:
        yield
    finally:
        root.removeHandler(collector)
        root.setLevel(level)


_LISTENING = SharedSetting(_listening)


@contextmanager
def captured() -> Iterator[list[str]]:
    """The lines that this thread logs inside, from INFO up. The root logger is left as it was."""
    outer = getattr(_collecting, "lines", None)
    _collecting.lines = []
    try:
        with _LISTENING:
            yield _collecting.lines
    finally:
        _collecting.lines = outer


def log_file(folder: Path) -> Path:
    """run.log, or if another program has a file of that name, run_2.log or the like."""
    paths = (folder / ("run.log" if number == 1 else f"run_{number}.log") for number in count(1))
    return next(filter(_is_free_or_ours, paths))


def _is_free_or_ours(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            opening = file.read(100)
    except OSError:
        return not os.path.lexists(path)
    return not opening or bool(_OUR_OPENING.match(opening))


class Log:
    """With no path, only warnings and errors are shown. Each is shown once."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self._shown: set[str] = set()

    def write(self, lines: Iterable[str], source: str = "") -> None:
        lines = list(lines)
        for line in lines:
            is_serious = line.startswith(("WARNING", "ERROR", "CRITICAL"))
            if is_serious and line not in self._shown and len(self._shown) < MOST_SHOWN:
                self._shown.add(line)
                print(line, file=sys.stderr)
        if self.path is not None and lines:
            stamp = time.strftime("%Y-%m-%d %H:%M:%S")
            if source:
                stamp += f" [{source}]"
            with suppress(OSError), self.path.open("a", encoding="utf-8") as file:  # a log must not end a run
                file.writelines(f"{stamp} {line}\n" for line in lines)

    def say(self, line: str) -> None:
        print(line, file=sys.stderr)
        self.write([line])
