"""Rows that sum other rows. Plain totals are left out, and doubtful ones are kept and warned of.

Only the model's own numbers can make a row a total: its outcome, or else another of its columns under a label such
as "Total". A column that the model does not use can raise a warning, and no more.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from calpha.data.columns import Table
from calpha.data.readers.cells import LONG
from calpha.data.remarks import Remarks
from calpha.data.totals import aggregates, labels, search
from calpha.data.totals.evidence import BEYOND_DOUBT, DOUBTFUL, PLAIN, SAMPLE, Column
from calpha.data.totals.search import Sums
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array

KEEP = "totals='keep' (--totals keep)"
LABELLED = 2.0  # the surprise that will do under a label such as "Total"
SHORTEST_RUN = 7  # under a lone subtotal without a label. A large portion is often the sum of a few small ones
LARGEST = 1e100  # beyond it sums overflow
MOST_COLUMNS = 30  # that are looked at for a warning
FEWEST_NAMES = 12  # in a column of words that names units, and not the arms or visits of a design
FEWEST_ROWS = 4  # among which a total is looked for
MOST_NOT_NUMBERS = 0.4  # of the cells of a column with words, which then still counts as numbers
SOME_SURPRISE = 0.5  # for a column to count as a second witness


@np.errstate(all="ignore")  # an overflow is no match
def without_totals(
    table: Table, outcome: Sequence[str], roles: Mapping[str, pd.Series], *, follows_units: bool
) -> Array:
    """The mask of the rows that are no totals. ``roles`` holds the entity and the time, where there are any."""
    names = labels.label_columns(table.cells, list(roles.values()))
    kept, doubtful = _search(table, outcome, names, roles.get("entity"))
    # A last row alone in its unit could not enter such a test, so nothing is lost if this Total is a firm.
    if follows_units and len(table) > 1 and labels.says_total(roles["entity"], np.array([len(table) - 1])):
        kept[-1] = False

    if not kept.all():
        totals = labels.named(table.index, names, np.flatnonzero(~kept))
        table.remarks.note(f"left out as a total of other rows: {totals}; {KEEP} keeps every row")
    if len(doubtful):
        table.remarks.warn(
            f"a row that equals the sum of others was kept: {labels.named(table.index, names, doubtful)}; "
            f"if it is a total, delete it, and if not, pass {KEEP}"
        )
    is_warned_of = len(doubtful) == 1 and "entity" not in roles
    if len(table) <= LONG and not is_warned_of and (warning := _of_aggregates(table, kept, names, roles)):
        table.remarks.warn(f"{warning}; take any aggregates out of the data, or pass {KEEP}")
    return kept


def _search(
    table: Table, outcome: Sequence[str], names: Sequence[pd.Series], entity: pd.Series | None
) -> tuple[Array, Array]:
    """Take out plain totals, one layer at a time. Returns the mask of the rest, and the rows of a doubtful total."""
    numbers = _numbers(table, [*outcome, *table.used_as_numbers])
    is_outcome = np.array([name in outcome for name in numbers])
    kept = np.ones(len(table), dtype=bool)
    while numbers and kept.sum() >= FEWEST_ROWS:
        rows = np.flatnonzero(kept)
        taken = slice(None) if kept.all() else rows  # a slice saves a copy
        columns = [Column(values[taken]) for values in numbers.values()]
        their_names = [label.iloc[taken] for label in names]
        their_entity = None if entity is None else entity.iloc[taken]
        candidates = _candidates(columns, their_names, their_entity)
        by_surprise = sorted(candidates, key=lambda sums: -sums.surprise)
        plain = next((sums for sums in by_surprise if _is_plain(sums, is_outcome, their_names)), None)
        if plain is not None:
            kept[rows[plain.rows]] = False
            continue
        doubtful = next((sums for sums in by_surprise if _is_doubtful(sums, is_outcome)), None)
        if doubtful is not None:
            return kept, rows[doubtful.rows]
        break
    return kept, np.zeros(0, dtype=int)


def _numbers(table: Table, names: Sequence[str]) -> dict[str, Array]:
    """Those of these columns that are mostly numbers. A multiple of an earlier one would add no evidence."""
    numbers, shapes = {}, set()
    for name in dict.fromkeys(names):
        with suppress(CalphaError, OverflowError):  # a column that the model needs is refused later
            parsed = table.numbers.parsed(name)
            head = np.nan_to_num(parsed.values[:SAMPLE], posinf=0, neginf=0)
            shape = np.round(head / (np.abs(head).max(initial=0) or 1), 6).tobytes()
            is_mostly_numbers = not parsed.has_words or np.isnan(parsed.values).mean() < MOST_NOT_NUMBERS
            if is_mostly_numbers and shape not in shapes:
                numbers[name] = parsed.values
                shapes.add(shape)
    return numbers


def _candidates(columns: Sequence[Column], names: Sequence[pd.Series], entity: pd.Series | None) -> Iterator[Sums]:
    """A grand total, lone subtotals, and totals that repeat in runs or groups."""
    yield from search.of_the_whole(columns)
    forwards = np.arange(len(columns[0].values))
    orders = (forwards, forwards[::-1])
    repeated = [sums for order in orders for sums in search.closing_runs(columns, order)]
    for label in names:
        groups, levels = pd.factorize(label, use_na_sentinel=False)
        if 1 < len(levels) <= len(groups) / search.SMALLEST_GROUP:
            repeated += search.within_groups(columns, groups)
    for order in orders:
        for sums in search.lone_subtotals(columns, order):
            is_lone = not any(sums.rows[0] in pattern.rows for pattern in repeated)
            if is_lone and (entity is None or labels.only_these(entity, sums.rows)):
                yield sums
    for sums in repeated:
        if entity is not None and labels.only_these(entity, sums.rows):  # units of their own are no shared pattern
            yield sums
        else:
            by_design = [
                surprise != 0 and search.is_design(column, sums)
                for column, surprise in zip(columns, sums.surprises, strict=True)
            ]
            yield sums._replace(surprises=np.where(by_design, 0, sums.surprises))


def _is_plain(sums: Sums, is_outcome: Array, names: Sequence[pd.Series]) -> bool:
    if sums.surprise >= LABELLED and any(labels.says_total(label, sums.rows) for label in names):
        return True
    if sums.surprise < DOUBTFUL or not sums.surprises[is_outcome].any():
        return False
    if any(labels.is_blank(label, sums.rows) for label in names):
        return True
    if sums.length is not None and sums.length < SHORTEST_RUN:
        return False
    witnesses = int(np.sum(sums.surprises > SOME_SURPRISE))
    return sums.surprise >= BEYOND_DOUBT or (sums.surprise >= PLAIN and witnesses > 1)


def _is_doubtful(sums: Sums, is_outcome: Array) -> bool:
    """A sum in every group that leaves the outcome alone is a design, as matching weights are."""
    if sums.blocks is not None and not sums.surprises[is_outcome].any():
        return False
    return sums.surprise >= DOUBTFUL and (sums.length is None or sums.length > 2)


def _of_aggregates(table: Table, kept: Array, names: Sequence[pd.Series], roles: Mapping[str, pd.Series]) -> str:
    """A warning of the units that stay and seem to be aggregates, or nothing."""
    if kept.sum() < FEWEST_ROWS:
        return ""
    cells = table.cells
    used = _numbers(table, table.used_as_numbers)
    taken = {cells.find(str(name)) for name in [*(role.name for role in roles.values()), *used]}
    silent = Table(cells, Remarks())  # so that an unused column leaves no note
    unused = _numbers(silent, [name for name in cells.names[:MOST_COLUMNS] if name not in taken])

    def positive(numbers: Mapping[str, Array]) -> list[Column]:
        columns = [Column(values[kept]) for values in numbers.values()]
        return [column for column in columns if not column.signed and 0 < column.values.max() < LARGEST]

    if "entity" in roles:
        units = roles["entity"]
    elif names and names[0].dtype.kind == "O" and names[0].nunique() >= FEWEST_NAMES:
        units = names[0]
    else:
        units = pd.Series([f"row {label}" for label in table.index])
    time = roles["time"][kept] if "time" in roles else None
    return aggregates.warning(positive(used), positive(unused), units[kept], time)
