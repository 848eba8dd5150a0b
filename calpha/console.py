"""How both commands end: with a line for each failure, and with their files written though no one reads the screen."""

import os
import sys
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO

from calpha.errors import CalphaError, in_words

REFUSED, INTERRUPTED = 2, 130  # exit codes; the second is the shell's for Ctrl-C


class _Forgiving:
    """A stream that keeps its first ``error``, and from then on throws away what it is given."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.error: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._try(lambda stream: stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._try(lambda stream: stream.flush())

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def _try(self, action: Callable[[TextIO], object]) -> None:
        if self._stream is None or self.error:
            return
        try:
            action(self._stream)
        except OSError as error:
            self.error = error
            # Python flushes the stream once more as it ends, which would fail again.
            with suppress(OSError, AttributeError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                os.dup2(nowhere.fileno(), self._stream.fileno())


def exit_status(program: str, work: Callable[[], int]) -> int:
    """Do a command's work. A closed pipe, as under `| head`, is no failure; a full disk behind `>` is one."""
    output = _Forgiving(sys.stdout)
    with redirect_stdout(output), redirect_stderr(_Forgiving(sys.stderr)):
        try:
            status = work()
        except CalphaError as error:
            print(f"{program}: {error}", file=sys.stderr)
            status = REFUSED
        output.flush()
        if output.error and not isinstance(output.error, BrokenPipeError):
            print(f"{program}: cannot print the output: {in_words(output.error)}", file=sys.stderr)
            return REFUSED
    return status
