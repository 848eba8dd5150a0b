"""The checked arrays of one model, and a record of what was left out."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from calpha import limits
from calpha.data.expressions import Expression
from calpha.data.periods import Timeline
from calpha.data.periods.steps import whole_gaps
from calpha.data.record import TOTALS, Record
from calpha.errors import CalphaError, listing, unknown
from calpha.numerics.arrays import Groups, Regressors
from calpha.numerics.factor import qr, quick_qr
from calpha.numerics.linalg import Array, independent_columns

Names = str | int | Sequence[str | int]
ROUNDING = 1e-14  # a range below this share of a column's values is no variation
FIRST_ROWS = 1000  # in which most columns already vary
VARIABLE = re.compile(r"(?:`[^`]*`|\([^()]*\)|\[[^\]]*\]|[^:])+")  # of a term: what stands between its colons


@dataclass(frozen=True)
class ModelData:
    """y (n,), X (n, k), and further columns by role, such as "exposure". All are finite.

    The roles "row", "entity" and "time" are positions in ``index``, ``units`` and ``periods``, which hold the
    user's labels, and a role of fixed effects holds positions in its ``levels``. ``random`` and ``correlated`` are
    what a formula's (1 + x | g) asks for, and ``absorbed`` names the columns after its bar.
    ``left_out`` gives, by reason, the positions in ``index`` of the rows that were dropped.
    """

    y: Array
    X: Array
    response: str
    names: list[str]
    terms: Mapping[str, list[str]]
    extra: Mapping[str, Array]
    index: pd.Index
    record: Record
    units: pd.Index | None = None
    periods: Timeline | None = None
    levels: Mapping[str, pd.Index] = field(default_factory=dict)
    left_out: Mapping[str, Array] = field(default_factory=dict)
    read_as: Mapping[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    formula: str | None = None
    random: Names | None = None
    correlated: bool = True
    absorbed: tuple[str, ...] = ()
    factors: tuple[Array, Array] | None = None  # Q and R of X, once known

    @property
    def nobs(self) -> int:
        """The number of observations, which frequency weights can make larger than that of rows."""
        return int(self.extra["weights"].sum()) if "weights" in self.extra else len(self.y)

    @property
    def dropped(self) -> dict[str, int]:
        """How many rows were left out, by reason."""
        counts = {TOTALS: int(np.sum(~self.record.kept))}
        counts |= {reason: len(rows) for reason, rows in self.left_out.items()}
        return {reason: count for reason, count in counts.items() if count}

    @property
    def places(self) -> Array:
        """Each row's position in periods, within its unit."""
        assert self.periods is not None
        return np.asarray(self.periods.places[self.extra["row"]])

    @property
    def whole_places(self) -> Array:
        """The same in whole periods, for rows sorted by `by_entity`."""
        return np.cumsum(whole_gaps(np.diff(self.places, prepend=0)))

    @property
    def is_ordered(self) -> bool:
        """Whether the order of each unit's rows in time is known."""
        return self.periods is not None and not self.periods.doubt

    def by_row_if_ungrouped(self) -> "ModelData":
        """Without the units, if each holds one observation, as in (1 | obs)."""
        if self.units is None or np.bincount(self.extra["entity"], self.extra.get("weights")).max() > 1:
            return self
        extra = {role: values for role, values in self.extra.items() if role != "entity"}
        note = "each group has one row, so this is the test of single rows"
        return replace(self, units=None, periods=None, extra=extra).noting(note)

    def rows(self, which: Array) -> "ModelData":
        """By a mask or by positions."""
        positions = np.flatnonzero(which) if which.dtype == bool else which
        X = self.X.T.take(positions, axis=1).T  # so that it stays stored column by column
        extra = {role: values[positions] for role, values in self.extra.items()}
        return replace(self, y=self.y[positions], X=X, extra=extra, factors=None)

    def without(self, rows: Array, reason: str) -> "ModelData":
        """Drop the rows of a mask. ``reason`` follows their count: "3 with zero exposure"."""
        if not rows.any():
            return self
        if rows.all():
            raise CalphaError(f"no rows are left after dropping {len(rows):,} {reason}")
        lost = np.union1d(self.left_out.get(reason, np.zeros(0, dtype=int)), self.extra["row"][rows])
        return replace(self.rows(~rows), left_out={**self.left_out, reason: lost})

    def written_out(self) -> "ModelData":
        """One row an observation in place of frequency weights, since each draws its own outcome and coefficients."""
        if "weights" not in self.extra:
            return self
        weights = self.extra["weights"]
        advice = (
            "weights are frequencies, and not sampling weights; beyond that sum they serve only the asymptotic test of "
            "overdispersion"
        )
        limits.within_limit("the sum of the weights", weights.sum(), limits.WRITTEN_OUT, advice)
        unweighted = replace(self, extra={role: values for role, values in self.extra.items() if role != "weights"})
        return unweighted.rows(np.repeat(np.arange(len(weights)), weights.astype(int)))

    def noting(self, *notes: str) -> "ModelData":
        return replace(self, notes=(*self.notes, *notes))

    @cached_property
    def constant(self) -> Array:
        """Which columns of X do not vary, but for rounding."""
        return np.array([_is_flat(column[:FIRST_ROWS]) and _is_flat(column) for column in self.X.T], dtype=bool)

    def columns(self, kept: Sequence[int], reason: str = "") -> "ModelData":
        """Keep these columns of X. With a ``reason``, a note names the others."""
        if list(kept) == list(range(len(self.names))):
            return self
        is_one_run = len(kept) > 0 and list(kept) == list(range(kept[0], kept[-1] + 1))  # then a view will do
        X = self.X[:, kept[0] : kept[-1] + 1] if is_one_run else self.X.T[kept].T
        data = replace(self, X=X, names=[self.names[j] for j in kept], factors=None)
        lost = [name for j, name in enumerate(self.names) if j not in kept]
        return data.noting(f"left out as {reason}: {listing(lost)}") if lost and reason else data

    def full_rank(self) -> "ModelData":
        """Leave out each column that the earlier ones explain, as R does."""
        if len(self.y) > len(self.names):
            factors = self.factors or quick_qr(self.X.T)
            if factors:
                return replace(self, factors=factors)
        intercept = np.flatnonzero(self.constant & (self.X[0] != 0))[:1].tolist()
        varying = self.X
        if intercept:  # then only the variation counts, so a large mean does not pass for collinearity
            varying = np.where(self.constant, 0, self.X - self.X.mean(axis=0))
        kept = sorted(intercept + independent_columns(varying)) if self.names else []
        if len(self.y) <= len(kept) and "weights" not in self.extra:
            raise CalphaError(f"the model is a perfect fit: it has as many coefficients as usable rows, {len(self.y)}")
        model = self.columns(kept, "collinear")
        return replace(model, factors=qr(model.X.T))

    def orthonormal(self) -> tuple[Regressors, Array]:
        """Q and R with X = Q'R. The kernels work on Q, so the scale of a regressor cannot hurt them."""
        Q, R = self.factors or qr(self.X.T)
        return Regressors(Q), R

    def coefficients(self, R: Array, on_q: Array) -> dict[str, float]:
        """Those on X, by name, from those on Q."""
        return dict(zip(self.names, np.linalg.solve(R, on_q).tolist(), strict=True))

    def select(self, random: Names | None) -> list[int]:
        """The columns that ``random`` names, by column, term or position. None means every slope."""
        if random is None:
            chosen = [self.names[j] for j in np.flatnonzero(~self.constant)]
        else:
            asked = [random] if isinstance(random, str | int) else random
            chosen = [column for name in asked for column in self._columns_of(name)]
        if not chosen:
            raise CalphaError("there is no slope to test; add a regressor that varies, or name one in `random`")
        return [self.names.index(name) for name in dict.fromkeys(chosen)]

    def _columns_of(self, name: str | int) -> list[str]:
        """Those that are still in X."""
        columns = [column for term in self.terms.values() for column in term]
        if isinstance(name, int | np.integer) and 0 <= name < len(columns):
            name = columns[name]
        known = {**{column: [column] for column in columns}, **self.terms}
        by_spelling = {_bare(known_name): its_columns for known_name, its_columns in known.items()}
        its_columns = known.get(str(name), by_spelling.get(_bare(name)))
        if its_columns is None:
            raise unknown("regressor in `random`", name, known)
        remaining = [column for column in its_columns if column in self.names]
        if not remaining:
            raise CalphaError(f"{name!r} is in `random`, but is collinear with the rest of the model")
        return remaining

    def asked(self, random: Names | None, correlated: bool) -> tuple[Names | None, bool]:
        """The options of these names, joined with what the formula asks for."""
        if self.random is not None and random is not None:
            raise CalphaError("the formula already says which coefficients are random, so leave `random` out")
        return self.random if random is None else random, correlated and self.correlated

    def by_entity(self, any_order: bool = False) -> tuple["ModelData", Groups]:
        """The rows sorted by unit and then by period, with the units' sizes.

        The units' order matters only to what a seed draws, so with ``any_order`` theirs may stay.
        """
        sizes = np.bincount(self.extra["entity"])
        if np.count_nonzero(sizes) < 2:
            raise CalphaError("the data have a single unit; heterogeneity across units needs at least two")
        keys = self.extra["entity"]
        if self.periods is not None and not self.periods.by_rows:
            keys = keys * len(self.periods.labels) + self.extra["time"]
        if (keys[1:] >= keys[:-1]).all():
            return self, Groups(sizes[sizes > 0])
        if any_order:
            is_new_unit = self.extra["entity"][1:] != self.extra["entity"][:-1]
            starts = np.flatnonzero(np.append(True, is_new_unit))
            is_each_unit_one_run = len(starts) == np.count_nonzero(sizes)
            if is_each_unit_one_run and (is_new_unit | (keys[1:] >= keys[:-1])).all():
                return self, Groups(np.diff(starts, append=len(keys)))
        order = np.argsort(keys, kind="stable")
        model = self.rows(order)
        if self.factors:
            Q, R = self.factors
            model = replace(model, factors=(Q.take(order, axis=1), R))
        return model, Groups(sizes[sizes > 0])

    def labels(self, groups: Groups | None) -> pd.Index:
        """The user's label of each group, or else of each row."""
        if groups is None or self.units is None:
            return self.index[self.extra["row"]]
        return self.units[self.extra["entity"][groups.starts]]


def _is_flat(column: Array) -> bool:
    low, high = column.min(), column.max()
    return bool(high - low <= ROUNDING * abs(high))


def _bare(name: object) -> frozenset[str]:
    """A term's variables, whatever order, spaces, backquotes and needless brackets it was typed with."""
    parts = set()
    for part in VARIABLE.findall(str(name)):
        with suppress(CalphaError):
            part = Expression.parse(part)
        parts.add("".join(str(part).replace("`", "").replace("^", "**").split()))
    return frozenset(parts)
