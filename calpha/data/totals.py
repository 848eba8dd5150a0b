"""Rows that sum other rows, found by arithmetic.

Each match is weighed by its surprise: −log₁₀ of a rough chance that honest data would show it. A match in
several columns, in many groups, or under a telling label is plain. One that is only unlikely earns a warning.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from calpha.data.columns import Table
from calpha.data.readers.cells import LONG
from calpha.errors import CalphaError, listing
from calpha.numerics.linalg import Array

DOUBTFUL, PLAIN, BEYOND_DOUBT = 3.5, 6.0, 12.0
LONGEST_RUN = 5000  # rows under the first subtotal
_TOTAL = r"(grand |sub-? ?)?(tota+l[aesit]*|sum(m[ae])?|(ins)?gesamt\w*|zwischensumme|all|overall|ensemble|razem|ogółem"
_TOTAL += r"|celkem|yhteensä|toplam|итого|всего|合計|合计|总计|합계)\b"


class Sums(NamedTuple):
    rows: Array
    surprise: float
    columns: int  # in which the rows are sums


class Column:
    """One column's numbers, with zero for a missing one."""

    def __init__(self, values: Array) -> None:
        self.values = values if np.isfinite(values.sum()) else np.nan_to_num(values, posinf=0, neginf=0)
        self.head, self.low, self.high = self.values[:200], self.values.min(), self.values.max()
        self.signed = bool(self.low < 0)

    @cached_property
    def typical(self) -> float:
        return float(np.median(np.abs(self.head)))

    @cached_property
    def unit(self) -> float:
        """The last decimal place written."""
        scaled = self.head * 10.0 ** np.arange(8)[:, None]
        whole = (np.abs(scaled - np.rint(scaled)) <= 1.2e-7 * np.minimum(np.abs(scaled), 1e4)).all(axis=1)
        return float(10.0 ** -whole.argmax()) if whole.any() else 0.0

    @cached_property
    def grain(self) -> float:
        """The step between values, which for a scale or a design variable is coarser than the last decimal."""
        levels = np.unique(self.head)
        return max(self.unit, float(np.diff(levels).min())) if 1 < len(levels) < len(self.head) / 3 else self.unit

    def surprise(self, own: Array, rest: Array, terms: Array) -> Array:
        """That ``own`` values equal the ``rest``, each a sum of so many nonzero ``terms``; 0 where they do not."""
        gap, size = np.abs(own - rest), np.abs(own)
        # A published total is rounded apart from its terms, and Stata stores seven digits.
        slack = np.minimum(self.unit * (1 + np.sqrt(np.abs(terms))), (0.05 if self.unit < 1 else 2e-3) * size)
        hit = np.flatnonzero(gap <= slack + 2e-7 * size)
        hit = hit[(terms[hit] >= 2) & (size[hit] > 1e-9 * self.typical) & (size[hit] > 1.5 * self.unit)]
        found = np.zeros(len(own))
        if len(hit):
            m, size = terms[hit], size[hit]
            spread = np.maximum(size, 4 * self.typical * np.sqrt(m)) if self.signed else size * (m - 1) ** 2
            found[hit] = np.maximum(np.log10(spread / (2 * gap[hit] + self.grain + 1e-7 * size)), 0)
        return found


def _evidence(table: Table, used: Sequence[str], roles: Sequence[str]) -> tuple[list[Array], list[pd.Series]]:
    """The columns of numbers that may hold sums, and those that may name or group the rows."""
    names = [name for name in table.names[: 50 if len(table) <= LONG else 1] if table.names.count(name) == 1]
    values, codes = {}, []
    for name in dict.fromkeys([*used, *names] if len(table) <= LONG else used):
        with suppress(CalphaError):  # a column that the model needs is refused later, with the reason
            if table.find(name) in map(table.find, roles):
                continue
            parsed = table.parsed(name)
            if not parsed.words or np.isnan(parsed.values).mean() < 0.4:
                values[name] = parsed.values
                codes += [name] * (len(table) <= LONG and 1 < len(set(parsed.values[:300].tolist())) <= len(table) / 3)
    texts = [name for name in names if name not in values or table.parsed(name).words]
    texts = [
        name
        for name in texts
        if table.raw(name).dtype != object or infer_dtype(table.raw(name)) != "mixed" or table.file
    ]
    labels = [table.raw(name) for name in dict.fromkeys([*roles, *texts[:6], *codes[:3]])]
    if table.index.dtype.kind != "i":
        labels += [pd.Series(table.index.get_level_values(j)) for j in range(table.index.nlevels)]
    return list(values.values()), labels


def without_totals(
    table: Table, used: Sequence[str], entity: str | None, time: str | None, panel: bool = False
) -> tuple[Table, Array]:
    """The table less the rows that plainly sum others, and the mask of those kept.

    ``used`` are the model's columns of numbers. In a long table no others are looked at.
    """
    values, labels = _evidence(table, used, [name for name in (entity, time) if name])
    left, doubts = np.arange(len(table)), []
    while len(left) > 3:
        whole = len(left) == len(table)
        columns = _distinct([Column(one if whole else one[left]) for one in values])
        found = sorted(_candidates(columns, [one if whole else one.iloc[left] for one in labels]), key=lambda s: -s[1])
        plain = next((sums for sums in found if _is_plain(sums, labels, left)), None)
        if plain is None:
            doubts = [left[sums.rows] for sums in found if sums.surprise >= DOUBTFUL]
            break
        left = np.delete(left, plain.rows)
    for rows in doubts[:1]:
        table.warnings[
            f"a row that equals the sum of others was kept: {_named(table, labels, rows)}; if it is a total, delete it"
        ] = None
    totals = np.ones(len(table), dtype=bool)
    totals[left] = False
    if totals.any():
        table.notes[f"left out as a total of other rows: {_named(table, labels, np.flatnonzero(totals))}"] = None
    # A last row alone in its unit could not enter a panel test, so nothing is lost if this Total is a firm.
    last = labels[0].iloc[-1] if panel and entity and len(table) and not totals[-1] else ""
    if re.match(_TOTAL, str(last).lower()) and (labels[0] == last).sum() == 1:
        totals[-1] = True
        table.notes[f"{_named(table, labels, np.array([-1]))} was read as a footer, not as data"] = None
    return table.without(totals) if totals.any() else table, ~totals


def _distinct(columns: Sequence[Column]) -> list[Column]:
    """A multiple of another column adds no evidence."""
    shapes = {np.round(one.head / (np.abs(one.head).max() or 1), 6).tobytes(): one for one in columns}
    return list(shapes.values())


def _candidates(columns: Sequence[Column], labels: Sequence[pd.Series]) -> Iterator[Sums]:
    if not columns:
        return
    n = len(columns[0].values)
    yield from _of_the_whole(columns)
    for label in labels:
        codes, levels = pd.factorize(label, use_na_sentinel=False)
        if 1 < len(levels) <= n / 3:
            yield from _within_groups(columns, codes)
    for direction in (1, -1):
        for sums in _of_runs(columns, direction):
            yield sums._replace(rows=sums.rows if direction == 1 else n - 1 - sums.rows)


def _best(surprises: Array) -> tuple[int, float, int]:
    """The most surprising row of (columns, rows), its surprise, and the columns that it matches in."""
    row = int(surprises.sum(axis=0).argmax())
    return row, float(surprises[:, row].sum()), int((surprises[:, row] > 0.5).sum())


def _of_the_whole(columns: Sequence[Column]) -> Iterator[Sums]:
    """A grand total, in any place: it is half of the column's sum."""
    halves = [one.values.sum() / 2 for one in columns]
    near = [
        np.flatnonzero(np.abs(one.values - half) <= 0.03 * abs(half))
        for one, half in zip(columns, halves, strict=True)
        if half and abs(half) < 1.04 * max(one.high, -one.low)
    ]
    rows = np.unique(np.concatenate([np.zeros(0, int), *near]))
    if len(rows):
        surprises = [
            one.surprise(one.values[rows], 2 * half - one.values[rows], np.full(len(rows), (one.values != 0).sum() - 1))
            for one, half in zip(columns, halves, strict=True)
        ]
        row, surprise, matched = _best(np.array(surprises))
        # Only among positive numbers does a total stand out, so that there is a single row to suspect.
        stands_out = any(found[row] and not one.signed for one, found in zip(columns, surprises, strict=True))
        yield Sums(
            rows[[row]], surprise - np.log10(len(columns) * (1 if stands_out else len(columns[0].values))), matched
        )


def _once(surprises: Array, values: Array) -> Array:
    """For (columns, rows), without the matches that only repeat a value: a design repeats itself, and data do not."""
    kept = np.zeros_like(surprises)
    for j, column in enumerate(values):
        first = np.unique(column, return_index=True)[1]
        kept[j, first] = surprises[j, first]
    return kept


def _halves(values: Array, groups: Array) -> bool:
    """Whether two groups each have a row near half of their sum, which is quick to rule out."""
    half = np.bincount(groups, values)[groups] / 2
    return len(np.unique(groups[np.abs(values - half) < 0.03 * np.abs(half)])) > 1


def _within_groups(columns: Sequence[Column], codes: Array) -> Iterator[Sums]:
    """A total in nearly every group, wherever its rows stand: "World" in each year, say."""
    sizes = np.bincount(codes)
    first = np.cumsum(sizes > 2) <= max(5000 * len(sizes) // len(codes), 2)
    probe = np.flatnonzero(((sizes > 2) & first)[codes])
    if not len(probe) or not any(_halves(one.values[probe], codes[probe]) for one in columns):
        return
    for rows in (probe, np.arange(len(codes))):  # a few groups tell whether all are worth the work
        own, groups = np.array([one.values[rows] for one in columns]), codes[rows]
        surprises = np.array(
            [
                one.surprise(v, np.bincount(groups, v)[groups] - v, np.bincount(groups, v != 0)[groups] - 1)
                for one, v in zip(columns, own, strict=True)
            ]
        )
        total = surprises.sum(axis=0)
        hits = np.flatnonzero(total)
        hits = hits[np.argsort(-total[hits], kind="stable")]
        hits = hits[np.unique(groups[hits], return_index=True)[1]]
        steady = (surprises[:, hits] > 0).sum(axis=1) >= max(2, 0.8 * (sizes[np.unique(groups)] > 2).sum())
        if not steady.any():
            return
    hits = hits[surprises[steady][:, hits].any(axis=0)]
    surprise = (
        _once(surprises[:, hits], own[:, hits])[steady].sum()
        - np.log10(sizes[groups[hits]] / 3).sum()
        - np.log10(len(columns))
    )
    yield Sums(hits, float(surprise), int(steady.sum()))


def _run_surprises(columns: Sequence[Column], windows: Sequence[Array], closing: bool) -> Array:
    """For each length, that a run from the window's start sums to the row after it, or else to the row before it."""
    surprises = []
    for one, v in zip(columns, windows, strict=True):
        own, run = (v[1:], v[:-1]) if closing else (np.full(len(v) - 1, v[0]), v[1:])
        surprises.append(one.surprise(own, np.cumsum(run), np.cumsum(run != 0)))
    return np.array(surprises)


def _of_runs(columns: Sequence[Column], direction: int) -> Iterator[Sums]:
    """Subtotals below their runs of rows, reading in this direction."""
    values = [one.values[::direction] for one in columns]
    n = len(values[0])
    for start in (0, 1):  # a grand total may come first
        rows, links, reach = [], [], LONGEST_RUN
        while n - start > 2:
            surprises = _run_surprises(columns, [v[start : start + reach] for v in values], True)
            length, link, _ = _best(surprises)
            if link > 0:
                rows.append(start + length + 1)
                links.append(surprises[:, length])
                start, reach = rows[-1] + 1, 4 * length + 50
            elif reach < LONGEST_RUN:
                reach = LONGEST_RUN
            else:
                break
        if len(rows) > 1 and n - start <= 1:
            steady = _once(np.array(links).T, np.array([v[rows] for v in values]))[
                np.mean(np.array(links) > 0, axis=0) >= 0.8
            ]
            yield Sums(np.array(rows), steady.sum() - np.log10(len(columns)) * len(rows), len(steady))
    # A lone subtotal is among the largest values of a positive column.
    positive = next(
        (v for one, v in zip(columns, values, strict=True) if not one.signed and one.unit != one.high), None
    )
    for row in _largest(positive) if positive is not None and len(columns) > 1 else ():
        if row > 1:
            length, link, count = _best(_run_surprises(columns, [v[row::-1][:LONGEST_RUN] for v in values], False))
            if count > 1:
                # A real row can be the sum of a few, as a large portion is of some small ones.
                link -= np.log10(n * len(columns) ** 3)
                yield Sums(np.array([row]), min(link, np.inf if length >= 7 else DOUBTFUL - (length < 3)), count)


def _largest(values: Array) -> Array:
    high = np.flatnonzero(values >= np.sort(values[:: max(len(values) // 1000, 1)])[-min(len(values), 4)])
    return np.asarray(high[np.argpartition(values[high], -min(len(high), 4))[-4:]])


def _is_plain(sums: Sums, labels: Sequence[pd.Series], left: Array) -> bool:
    if sums.surprise >= BEYOND_DOUBT or (sums.surprise >= PLAIN and sums.columns > 1):
        return True
    for label in labels if sums.surprise >= 2 else ():
        label = label.iloc[left]
        own = label.iloc[sums.rows]
        if all(re.search(rf"\b{_TOTAL}", str(one).lower()) for one in own) and label.isin(own).sum() == len(own):
            return True
        blank = label.astype("string").fillna("").str.strip() == ""
        if sums.surprise >= DOUBTFUL and blank.iloc[sums.rows].all() and blank.sum() == len(own):
            return True
    return False


def _named(table: Table, labels: Sequence[pd.Series], rows: Array) -> str:
    def name(row: int) -> str:
        label = labels[0].iloc[row] if labels else ""
        return f"row {table.index[row]}" + (f" ({label[:40]!r})" if isinstance(label, str) and label else "")

    return listing(map(name, rows[:6])) + (f" and {len(rows) - 6:,} more" if len(rows) > 6 else "")
