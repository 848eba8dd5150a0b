"""The order and spacing of a table's periods.

`labels` lists the ways to read them, each a clock of `clocks`. `order` chooses one, and `steps` finds one period.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from calpha.data.periods import order, steps
from calpha.data.periods.clocks import Clock
from calpha.data.periods.labels import in_format, readings
from calpha.data.periods.order import Reading, Track
from calpha.data.periods.steps import Scale, Step, whole_gaps
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

ADVICE = "give `time` as numbers, or as dates with the year first, or pass --time-format"
NEXT_ROW = "each unit's next row"


@dataclass(frozen=True)
class Timeline:
    """``labels`` are the periods in order, and ``grid`` their positions in whole periods.

    For each row of the table, ``codes`` holds its label and ``places`` its position in periods, or −1 and NaN.
    Places can be compared only within a unit. With ``by_rows`` the rows' own order is that of time.
    ``doubt`` says why the order is not known, and ``cautions`` what else in the reading could be wrong.
    """

    labels: pd.Index
    grid: Array
    codes: Array
    places: Array
    step: str | None = None
    by_rows: bool = False
    doubt: str | None = None
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    uneven: int = 0  # steps that are no whole number of periods
    regularity: float = 1.0  # the share of steps that are one period

    def require_order(self, purpose: str) -> None:
        if self.doubt:
            raise CalphaError(f"{purpose} needs the order of the periods, but {self.doubt}")


def timeline(time: pd.Series | None, units: Array, step: Step = None, time_format: str | None = None) -> Timeline:
    """``time`` and ``units`` have a value for each row, with −1 for no unit. Without ``time``, rows are in order."""
    step = steps.checked(step)
    if time is None:
        codes = np.zeros(len(units), dtype=int)
        places = Track.as_given(units, codes).places(1.0, len(units))
        return Timeline(
            pd.Index([]), grid=np.zeros(0, dtype=int), codes=codes, places=places, step=NEXT_ROW, by_rows=True
        )
    codes, labels, clocks = _read(time, time_format)
    given = Track.as_given(units, codes)
    started = [start for clock in clocks for start in order.starts(clock, given)]
    candidates = [Reading.of(clock, given, step) for clock in started]
    reading = order.borne_out(candidates, given) if candidates else None
    if reading is None:
        return _unordered(codes, labels, given, has_readings=bool(clocks), by_rows=step == "next")

    clock, ranks, track = reading.clock, reading.ranks, reading.track
    in_order = np.argsort(ranks)
    scale = _scale(reading, step)
    gaps = np.ones(len(track.moves.before)) if step == "next" else scale.gaps(track.moves)
    notes, cautions = [], []
    if not order.agree(candidates) or clocks[0].cycle is not None:
        first, last = map(str, labels[in_order[[0, -1]]])
        notes.append(f"the periods were read as {clock.meaning or 'numbers'}, from {first!r} to {last!r}")
    caution = clock.caution
    if track is not given and order.has_another_order(given, ranks, labels):
        caution = "every unit has its rows in another order"
    if caution:
        example = str(labels[in_order[-1]])
        cautions.append(f"labels such as {example!r} were read as {clock.meaning or 'numbers'}, but {caution}")
    return Timeline(
        labels=labels[in_order],
        grid=np.cumsum(np.r_[0, whole_gaps(np.diff(scale.positions[in_order]))]),
        codes=np.r_[ranks, -1][codes],
        places=track.places(gaps, len(codes)),
        step=scale.name,
        notes=tuple(notes),
        cautions=tuple(f"{caution}; {ADVICE}" for caution in cautions),
        uneven=int(np.count_nonzero(gaps != np.rint(gaps))),
        regularity=float(np.mean(gaps == 1)) if len(gaps) else 1.0,
    )


def _read(time: pd.Series, time_format: str | None) -> tuple[Array, pd.Index, list[Clock]]:
    """Each row's label, the labels, and their possible clocks."""
    if isinstance(time.dtype, pd.CategoricalDtype):
        if time.cat.ordered and time.cat.categories.dtype.kind == "O":
            levels = time.cat.categories
            return time.cat.codes.to_numpy(int), levels, [Clock(np.arange(len(levels)), "level")]
        time = time.astype(object)
    codes, distinct = pd.factorize(time)
    labels = pd.Index(distinct).infer_objects()
    if labels.empty:
        raise CalphaError(f"no complete row is left: {time.name!r} is missing everywhere")
    if len(labels) == 1:
        return codes, labels, [Clock(np.zeros(1))]
    if not time_format or labels.inferred_type in ("date", "datetime", "datetime64", "period"):
        return codes, labels, readings(labels)
    clocks = in_format(labels, time_format)
    if clocks and len(np.unique(clocks[0].moments)) < len(labels):
        raise CalphaError(f"under --time-format {time_format}, different labels are the same moment; spell each once")
    return codes, labels, clocks


def _scale(reading: Reading, step: Step) -> Scale:
    """The reading's scale. A step that the user named must fit the data."""
    if step == "next":
        return Scale(reading.ranks.astype(float), NEXT_ROW)
    scale, moves = reading.scale, reading.track.moves
    if scale is None:
        raise CalphaError(f"`step` is the frequency {step!r}, but the periods are not dates; give it as a number")
    if step is not None and len(moves.before):
        gaps, usual = scale.gaps(moves), steps.usual_scale(reading.clock, moves).name
        if (gaps == 0).any():
            raise CalphaError(f"with a step of {scale.name}, a unit has two rows in one period; it usually is {usual}")
        if gaps.min() > 1:
            raise CalphaError(f"no two rows of a unit are as close as a step of {scale.name}; it usually is {usual}")
    return scale


def _unordered(codes: Array, labels: pd.Index, given: Track, has_readings: bool, by_rows: bool) -> Timeline:
    """The labels still tell the periods apart. Sorting them as text gives a file and a frame the same resamples."""
    fault = "can be read in more than one order" if has_readings else "have no order that is known"
    doubt = f"labels such as {str(labels[-1])!r} {fault}"
    in_order = np.argsort(labels.astype(str))
    line = Timeline(
        labels=labels[in_order],
        grid=np.arange(len(labels)),
        codes=np.r_[np.argsort(in_order), -1][codes],
        places=given.places(1.0, len(codes)),
    )
    if by_rows:
        caution = f"{doubt}, so each unit's rows were taken in the order in which they stand"
        return replace(line, step=NEXT_ROW, by_rows=True, cautions=(caution,))
    return replace(line, doubt=f"{doubt}; {ADVICE}, or step='next' if the rows are in order")
