"""Values on a grid that are not plain numbers."""

import hashlib
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import calpha
import sims
from sims.engine.streams import identity
from sims.plugin import Design, Normal, PoissonSample, Regressors, Statistic

pytestmark = pytest.mark.usefixtures("sim")


@dataclass(frozen=True, kw_only=True)
class Counts(Design):
    N: int = 10
    mean: Any = 3
    version: str = "a"

    def sampler(self, fixed):
        X = Regressors(np.ones((1, self.N)))
        return lambda rng, size: PoissonSample(1.0 * rng.poisson(self.drawn_mean(rng), (size, self.N)), X)

    def drawn_mean(self, rng):
        if isinstance(self.mean, pd.DataFrame):
            return self.mean.x[500] if self.h else 3
        if hasattr(self.mean, "rvs"):
            return self.mean.rvs(random_state=rng)
        return self.mean() if callable(self.mean) else np.mean(self.mean)


def mean_count(sample):
    return Statistic(sample.y.mean(axis=1), Normal())


def run(design=None, **options):
    options = {"tests": [mean_count], "critical": "asymptotic", "replications": 1000, "n_jobs": 1, **options}
    return sims.run("study.figure=''", design=design or Counts(), **options)


def means(results, axis="mean"):
    return results.draws().groupby(axis, sort=False).statistic.mean().round().to_dict()


def constant(value):
    return lambda: value


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ([lambda: 3, lambda: 7], ["<lambda> #1", "<lambda> #2"]),
        ([constant(3), constant(7)], ["constant.<locals>.<lambda> #1", "constant.<locals>.<lambda> #2"]),
        ([partial(max, 0, 3), partial(max, 0, 7)], ["max(0, 3)", "max(0, 7)"]),
        (
            [stats.uniform(3, scale=0.1), stats.uniform(7, scale=0.1)],
            ["uniform(3, scale=0.1)", "uniform(7, scale=0.1)"],
        ),
        ([np.array([2, 4]), np.array([6, 8])], ["[2 4]", "[6 8]"]),
    ],
)
def test_objects_on_a_grid_are_cells_of_their_own(values, labels):
    assert means(run(grid={"mean": values})) == dict(zip(labels, [3, 7], strict=True))


def test_lambdas_give_the_same_numbers_on_any_workers_and_beside_any_others():
    low, high = constant(3), constant(7)
    draws = [
        run(grid={"mean": values}, n_jobs=n_jobs).draws().statistic.tolist()
        for values, n_jobs in [([low, high], 2), ([high], 1)]
    ]
    alone = run(grid={"mean": [low, high]}, cache=None).draws().statistic.tolist()
    assert draws == [alone, alone[1000:]]
    assert alone[:1000] != alone[1000:]


def test_a_frame_changed_in_the_middle_is_another_design():
    frame = pd.DataFrame({"x": np.full(1000, 3)})
    assert means(run(Counts(mean=frame, h=1)), "h") == {1: 3}
    frame.loc[500, "x"] = 7
    assert means(run(Counts(mean=frame, h=1)), "h") == {1: 7}


def test_a_frozen_law_gives_the_same_files_for_one_seed(capsys):
    laws = [stats.gamma(2, scale=0.1), stats.gamma(2, scale=0.1)]
    for law, folder in zip(laws, "ab", strict=True):
        run(Counts(mean=law), out=folder)
        stats.norm().rvs()  # moves NumPy's global generator, which every frozen law holds
    for name in ("counts.csv", "counts.json"):
        assert Path("a/results", name).read_bytes() == Path("b/results", name).read_bytes()
    assert "0 blocks to compute" in capsys.readouterr().err
    with pytest.raises(calpha.CalphaError, match="stored results hold only the name"):
        sims.load("a").draws()


@pytest.mark.parametrize("versions", [["1.1", "1.10", "007"], ["1.2.3", "1.2"], ["true", "false"]])
def test_text_axes_stay_text(versions):
    results = run(grid={"version": versions}, out=".")
    assert results.table.version.tolist() == sims.load(".").table.version.tolist() == versions
    assert list(means(results, "version")) == versions


def test_a_field_that_json_cannot_hold_is_stored_in_words():
    run(Counts(version={(1, 2): {"b", "a"}}), out=".")
    assert '"(1, 2)": "{a, b}"' in Path("results/counts.json").read_text()


def test_a_number_for_a_text_field_is_refused():
    with pytest.raises(calpha.CalphaError, match=r"version is text, but got the number 1\.1; quote it"):
        sims.run("study.grid.version=1.1,1.10", design=Counts())


TEXT = st.text() | st.text("aé '\"\\\n")
PLAIN = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXT | st.frozensets(st.integers()),
    lambda items: st.lists(items) | st.lists(items).map(tuple) | st.dictionaries(TEXT, items),
    max_leaves=6,
)


@pytest.mark.parametrize("extra", [{}, {"N": 20, "version": "at 0x1f"}])
@given(value=PLAIN.filter(lambda value: value != 3))
def test_plain_values_keep_their_streams(value, extra):
    fields = {"mean": value, **extra}
    assert identity(Counts(**fields)) == f"Counts{sorted(fields.items())}"


def test_arrays_and_named_functions_keep_their_streams():
    array = np.arange(3.0)
    assert identity(Counts(mean=array)) == f"Counts[('mean', '{hashlib.sha256(array.tobytes()).hexdigest()}')]"
    assert identity(Counts(mean=mean_count)) == "Counts[('mean', 'mean_count')]"
