"""A long resampling's progress bar, and its early word on how long it will take."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from calpha.concurrency import cores

# In seconds: when the progress bar appears, and how often it moves. A log file should get few lines.
WATCHED_PACE = {"delay": 2, "mininterval": 0.2}
LOGGED_PACE = {"delay": 5, "mininterval": 5}
FORECAST_AFTER, LONG_RUN = 2, 20  # seconds
FIRST_LOOK = 199  # resamples, which are enough to tell a clear case


@contextmanager
def progress(total: int, workers: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the size of each finished batch."""
    from tqdm import tqdm

    is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    pace = WATCHED_PACE if is_watched else LOGGED_PACE
    start, done, is_silent = monotonic(), 0, sys.stderr is None
    with tqdm(total=total, desc="resampling", unit="", leave=False, disable=is_silent, **pace) as bar:

        def advance(size: int) -> None:
            nonlocal done, is_silent
            done += size
            elapsed = monotonic() - start
            seconds = elapsed * total / done
            if not is_silent and elapsed >= FORECAST_AFTER and seconds - elapsed >= LONG_RUN:
                bar.write(forecast(seconds, total, workers), file=sys.stderr)
                is_silent = True
            bar.update(size)

        yield advance


def forecast(seconds: float, total: int, workers: int) -> str:
    sentences = [f"calpha: {total:,} resamples will take about {_duration(seconds)}."]
    if workers < cores():
        sentences.append(
            f"workers=-1 (--workers -1) shares them among {cores()} cores, with the same result; "
            "that usually saves time from a few thousand rows on."
        )
    if total > 2 * FIRST_LOOK:
        shorter = _duration(seconds * FIRST_LOOK / total)
        sentences.append(
            f"For a first look, n_resamples={FIRST_LOOK} (--resamples {FIRST_LOOK}) takes about {shorter}."
        )
    return " ".join(sentences)


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{max(seconds, 2):.0f} seconds"
    minutes = seconds / 60
    return f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:,.0f} hours"
