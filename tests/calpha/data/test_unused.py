"""A column that the model does not use changes no statistic, and stops no run."""

import datetime
from decimal import Decimal
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from pyarrow import parquet

import calpha
from tests.helpers import mixed_frame, statistics


def honest(seed):
    data = mixed_frame(seed, units=12, periods=4)[["unit", "year", "count", "x", "level"]]
    return data.assign(x=data.x.round(2), unit=np.array(["NA", *"BCDEFGHIJKL"])[data.unit])


def with_last(values, last):
    return [*values[:-1], last]


# Each is made from the honest frame d, with v the visit from 0 to 3 and b a number for each unit.
WRITABLE = {
    "product": lambda d, v, b: b * v,
    "weights": lambda d, v, b: np.where(v == 3, 3 * b, b),
    "running": lambda d, v, b: d["count"].cumsum(),
    "grand": lambda d, v, b: with_last(b, b[:-1].sum()),
    "label": lambda d, v, b: with_last([f"r{i}" for i in d.index], "Total"),
    "subtotals": lambda d, v, b: np.where(v == 3, "All", "one"),
    "blanks": lambda d, v, b: np.where(v == 3, "", "ok"),
    "commas": lambda d, v, b: [f"{value:.2f}".replace(".", ",") for value in b],
    "month": lambda d, v, b: [f"0{visit + 1}.2020" for visit in v],
    "remark, quoted": lambda d, v, b: np.resize(['a "b", c; d', "NA", "two\nlines", "x count"], len(d)),
    "empty": lambda d, v, b: np.nan,
    "huge": lambda d, v, b: np.resize([np.inf, 1e308, -1e308, 0], len(d)),
    "X": lambda d, v, b: -b,
    "np": lambda d, v, b: b,
    "log": lambda d, v, b: v > 1,
    "when": lambda d, v, b: pd.date_range("2020-01-01", periods=len(d)),
}
OBJECTS = {
    "lists": lambda d, v, b: [[1, 2]] * len(d),
    "dicts": lambda d, v, b: [{"a": 1}] * len(d),
    "arrays": lambda d, v, b: [np.ones(2)] * len(d),
    "mixed": lambda d, v, b: with_last(["a", 1, None, 2.5] * 12, {1}),
    "bytes": lambda d, v, b: [b"\xff"] * len(d),
    "complex": lambda d, v, b: b * 1j,
    "decimals": lambda d, v, b: [Decimal(int(value)) for value in b],
    "long": lambda d, v, b: pd.Series([10**400] * len(d), dtype=object),
    "intervals": lambda d, v, b: pd.cut(b, 3),
    "periods": lambda d, v, b: pd.period_range("2020", periods=len(d), freq="M"),
    "durations": lambda d, v, b: pd.to_timedelta(b, "D"),
    "sparse": lambda d, v, b: pd.arrays.SparseArray(v * b, fill_value=0),
    "nullable": lambda d, v, b: pd.array(with_last(v, None), "Int64"),
    "nested": lambda d, v, b: pd.array([[1]] * len(d), pd.ArrowDtype(pa.list_(pa.int8()))),
    7: lambda d, v, b: b,
    ("a", "b"): lambda d, v, b: v,
}
FORMULA = "count ~ x + np.abs(x) + level"
CALLS = [
    partial(calpha.poisson_test, FORMULA, entity="unit"),
    partial(calpha.regression_test, FORMULA, random="x"),
    partial(calpha.panel_slope_test, "log(count + 0.5) + x ~ lag(x)", entity="unit", time="year"),
]


def with_unused(data, kinds, seed):
    visit, size = (data.year - 2000).to_numpy(), np.random.default_rng(seed).uniform(50, 90, 12).round(1).repeat(4)
    more = data.copy()
    for j, name in enumerate(kinds):
        more.insert(j % 2 * len(more.columns), name, {**WRITABLE, **OBJECTS}[name](data, visit, size))
    return more


@settings(max_examples=40)
@example(0, [*WRITABLE, *OBJECTS])
@given(st.integers(0, 10**6), st.lists(st.sampled_from([*WRITABLE, *OBJECTS]), min_size=1, unique=True))
def test_in_a_frame(seed, kinds):
    data = honest(seed)
    for call in CALLS:
        assert statistics(call(with_unused(data, kinds, seed))) == statistics(call(data))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.csv", lambda data, path: data.to_csv(path, index=False)),
        ("b.csv", lambda data, path: data.to_csv(path, index=False, sep=";", decimal=",")),
        ("a.xlsx", lambda data, path: data.to_excel(path, index=False)),
        ("a.parquet", lambda data, path: data.to_parquet(path)),
    ],
)
@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(seed=st.integers(0, 10**6), kinds=st.lists(st.sampled_from(list(WRITABLE)), min_size=4, unique=True))
def test_in_a_file(run, name, write, seed, kinds):
    data = honest(seed)
    found = run(partial(write, with_unused(data, kinds, seed)), "poisson", [FORMULA, "--entity", "unit"], name)
    assert found["statistics"] == pytest.approx(statistics(CALLS[0](data)))


def test_types_that_pandas_cannot_hold(run):
    data, expected = honest(0), statistics(CALLS[0](honest(0)))
    table = pa.table(data).append_column("never", pa.array([2**30] * len(data), pa.date32()))
    for source in (
        table,
        pl.from_pandas(data).with_columns(wide=pl.lit(1, pl.Int128)),
        {**data, "about": {"source": "ours"}, "short": [1, 2], "grid": np.ones((3, 3)), "f": len},
    ):
        assert statistics(CALLS[0](source)) == expected

    def stata(path):
        late = data.assign(never=1e12, when=datetime.date(2020, 1, 1))
        pyreadstat.write_dta(late, str(path), variable_format={"never": "%td"})

    for name, write in {"a.parquet": partial(parquet.write_table, table), "a.dta": stata}.items():
        assert run(write, "poisson", [FORMULA, "--entity", "unit"], name)["statistics"] == pytest.approx(expected)
