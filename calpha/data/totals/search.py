"""Rows that equal the sum of others: of all, of their group, or of the run of rows beside them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from calpha.data.totals.evidence import Column, of_distinct
from calpha.numerics.linalg import Array

LONGEST_RUN = 5000  # rows under one subtotal
PROBE = 5000  # rows that tell whether the groups of a long table are worth the work
NEARLY_ALL = 0.8  # of the groups
SUSPECTS = 4  # the largest rows, which may be lone subtotals
SMALLEST_GROUP = 3  # a total and two terms
# A grand total is half of its column's sum. Only rows near that share are examined.
NEARLY_HALF, OFF_HALF = 0.45, 0.015


class Sums(NamedTuple):
    """The ``rows`` that match, each column's surprise at that, and the part of it that searching explains.

    With several rows, ``blocks`` gives the one that each row of the table counts towards, or −1.
    A lone subtotal has the ``length`` of its run.
    """

    rows: Array
    surprises: Array
    searched: float
    blocks: Array | None = None
    length: int | None = None

    @property
    def surprise(self) -> float:
        return float(self.surprises.sum() - self.searched)


def of_the_whole(columns: Sequence[Column]) -> Iterator[Sums]:
    """A grand total, in any place: it is half of the column's sum."""
    wholes = [column.values.sum() for column in columns]
    is_near = np.zeros(len(columns[0].values), dtype=bool)
    for column, whole in zip(columns, wholes, strict=True):
        if whole and (column.signed or column.values.max() > NEARLY_HALF * whole):
            slack = OFF_HALF * abs(whole)
            is_near |= (column.values >= whole / 2 - slack) & (column.values <= whole / 2 + slack)
    rows = np.flatnonzero(is_near)
    if not len(rows):
        return
    surprises = np.zeros((len(columns), len(rows)))
    for j, (column, whole) in enumerate(zip(columns, wholes, strict=True)):
        terms = np.full(len(rows), np.count_nonzero(column.values) - 1)
        surprises[j] = column.surprise(column.values[rows], whole - column.values[rows], terms)
    best = surprises.sum(axis=0).argmax()
    # Only among positive numbers does a total stand out, so that there is a single row to suspect.
    stands_out = any(
        surprise and not column.signed for column, surprise in zip(columns, surprises[:, best], strict=True)
    )
    suspects = 1 if stands_out else len(is_near)
    yield Sums(rows[[best]], surprises[:, best], np.log10(len(columns) * suspects))


def within_groups(columns: Sequence[Column], groups: Array) -> Iterator[Sums]:
    """A total in nearly every group, wherever its rows stand: "World" in each year, say."""
    sizes = np.bincount(groups)
    is_large_enough = sizes >= SMALLEST_GROUP
    if len(groups) > 2 * PROBE:
        probed = max(PROBE * len(sizes) // len(groups), 2)
        is_probed = is_large_enough & (np.cumsum(is_large_enough) <= probed)
        _, surprises = _in_groups(columns, groups, np.flatnonzero(is_probed[groups]))
        if not _steady(surprises, is_probed.sum()).any():
            return
    rows, surprises = _in_groups(columns, groups, np.arange(len(groups)))
    steady = _steady(surprises, int(is_large_enough.sum()))
    if not steady.any():
        return
    matched = surprises[steady].any(axis=0)
    rows = rows[matched]
    surprises = np.where(steady[:, None], surprises[:, matched], 0)
    block_of_group = np.full(len(sizes), -1)
    block_of_group[groups[rows]] = np.arange(len(rows))
    searched = np.log10(sizes[groups[rows]] / SMALLEST_GROUP).sum() + np.log10(len(columns))
    yield Sums(rows, _summed(columns, rows, surprises), searched, blocks=block_of_group[groups])


def _in_groups(columns: Sequence[Column], groups: Array, rows: Array) -> tuple[Array, Array]:
    """Among these rows, each group's best match, and its surprises, (columns, matches)."""
    groups = groups[rows]
    surprises = np.zeros((len(columns), len(rows)))
    for j, column in enumerate(columns):
        values = column.values[rows]
        sums_of_others = np.bincount(groups, values)[groups] - values
        terms = np.bincount(groups, values != 0)[groups] - 1
        surprises[j] = column.surprise(values, sums_of_others, terms)
    overall = surprises.sum(axis=0)
    hits = np.flatnonzero(overall)
    hits = hits[np.argsort(-overall[hits], kind="stable")]
    best = hits[np.unique(groups[hits], return_index=True)[1]]
    return rows[best], surprises[:, best]


def _steady(surprises: Array, blocks: int) -> Array:
    """Which columns match in nearly all of so many blocks."""
    return np.asarray((surprises > 0).sum(axis=1) >= max(2, NEARLY_ALL * blocks))


def _summed(columns: Sequence[Column], rows: Array, surprises: Array) -> Array:
    """Each column's surprise over all these rows."""
    pairs = zip(columns, surprises, strict=True)
    return np.array([of_distinct(its_surprises, column.values[rows]) for column, its_surprises in pairs])


def closing_runs(columns: Sequence[Column], order: Array) -> Iterator[Sums]:
    """Subtotals that each close a run, and together cover the rows in this ``order``."""
    for first in (0, 1):  # a grand total may come before them
        ends, links = [], []
        start, reach = first, LONGEST_RUN
        while len(order) - start > 2:
            window = order[start : start + reach]
            surprises = _against_runs(columns, window[1:], window[:-1])
            if surprises.any():
                length = surprises.sum(axis=0).argmax() + 1
                ends.append(start + length)
                links.append(surprises[:, length - 1])
                start += length + 1
                reach = 4 * length + 50  # for speed: the next run is most likely about as long
            elif reach < LONGEST_RUN:
                reach = LONGEST_RUN
            else:
                break
        if len(ends) > 1 and len(order) - start <= 1:
            rows, surprises = order[ends], np.array(links).T
            blocks = np.full(len(order), -1)
            blocks[order[first:start]] = np.searchsorted(ends, np.arange(first, start))
            surprises = np.where(_steady(surprises, len(ends))[:, None], surprises, 0)
            searched = len(rows) * np.log10(len(columns))
            yield Sums(rows, _summed(columns, rows, surprises), searched, blocks=blocks)


def lone_subtotals(columns: Sequence[Column], order: Array) -> Iterator[Sums]:
    """One of the largest rows that sums the run before it in this ``order``, in several columns."""
    sizes = next((column.values for column in columns if not column.signed and column.values.max() > 1), None)
    if sizes is None or len(columns) < 2:
        return
    for place in np.argpartition(sizes[order], -SUSPECTS)[-SUSPECTS:]:
        run = order[max(place - LONGEST_RUN, 0) : place][::-1]
        if len(run) < 2:
            continue
        surprises = _against_runs(columns, np.full(len(run), order[place]), run)
        best = surprises.sum(axis=0).argmax()
        if np.count_nonzero(surprises[:, best]) > 1:
            searched = np.log10(len(order) * len(columns) ** 3)
            yield Sums(order[[place]], surprises[:, best], searched, length=int(best) + 1)


def _against_runs(columns: Sequence[Column], totals: Array, run: Array) -> Array:
    """The surprise, (columns, lengths), that row totals[i] is the sum of the rows run[:i + 1]."""
    surprises = np.zeros((len(columns), len(run)))
    for j, column in enumerate(columns):
        terms = column.values[run]
        surprises[j] = column.surprise(column.values[totals], np.cumsum(terms), np.cumsum(terms != 0))
    return surprises


def is_design(column: Column, sums: Sums) -> bool:
    """Whether every block splits its total in the same shares, as doses of 1, 2 and 3 times a body weight do."""
    assert sums.blocks is not None
    is_term = sums.blocks >= 0
    is_term[sums.rows] = False
    largest = np.zeros(len(sums.rows))
    np.maximum.at(largest, sums.blocks[is_term], np.abs(column.values[is_term]))
    totals = np.abs(column.values[sums.rows])
    share = np.median(largest[totals > 0] / totals[totals > 0])
    return bool(np.mean(np.abs(largest - share * totals) <= column.rounding(totals, np.ones(1))) >= NEARLY_ALL)
