"""Another N for a study on the user's data, and corrected p-values in studies."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import calpha
import sims
from calpha import CalphaError
from tests.helpers import mixed_frame

pytestmark = pytest.mark.usefixtures("sim")
run = partial(sims.run, replications=100, critical="asymptotic", tests=["calpha"], n_jobs=1, cache=None)
FRAME = mixed_frame().sample(frac=0.8, random_state=0).sort_index()
BY_ROW = {"poisson": "count ~ x", "regression": "y ~ x", "hazard": "spell ~ x"}
BY_UNIT = {
    "poisson": ("count ~ x + (1 | unit)", {}),
    "binomial": ("dummy ~ x + (1 | unit)", {}),
    "hazard": ("spell ~ x", {"entity": "unit"}),
    "location-scale": ("y ~ x", {"entity": "unit"}),
    "panel": ("y ~ x", {"entity": "unit", "time": "year"}),
}


def regressor(design, N, **axes):
    return run(design=design, grid={"N": [N], "h": [0], **axes}).data(0)


@pytest.mark.parametrize("model", BY_ROW)
@pytest.mark.parametrize("N", [50, 500])
def test_each_row_is_taken_as_often_as_any_other_to_within_one(model, N):
    x = regressor(sims.FromData(model, BY_ROW[model], FRAME), N).x1
    times = x.value_counts().reindex(FRAME.x, fill_value=0)
    assert (len(x), times.sum(), times.max() - times.min()) == (N, N, 1)


@pytest.mark.parametrize("model", BY_UNIT)
@pytest.mark.parametrize("N", [12, 50])
def test_units_are_taken_whole_and_each_copy_is_a_new_unit(model, N):
    formula, options = BY_UNIT[model]
    drawn = regressor(sims.FromData(model, formula, FRAME, **options), N)
    units = drawn.groupby("unit").x1.agg(frozenset)
    assert (len(units), units.nunique()) == (N, min(N, 20))
    assert set(units) <= set(FRAME.groupby("unit").x.agg(frozenset))


def test_twice_the_units_is_the_study_of_the_data_twice_over():
    twice = pd.concat([FRAME, FRAME.assign(unit=FRAME.unit + 20)], ignore_index=True)
    design = partial(sims.FromData, "poisson", "count ~ x + (1 | unit)")
    study = partial(run, replications=4000)
    resized, by_hand = study(design=design(FRAME), grid={"N": [40], "h": [0.1]}), study(design=design(twice, h=0.1))
    assert sorted(resized.data(0).x1) == sorted(by_hand.data(0).x1)
    assert resized.table.rate.item() == pytest.approx(by_hand.table.rate.item(), abs=0.035)


def test_the_finding_says_which_n_it_speaks_of():
    design = sims.FromData("regression", "y ~ x", FRAME)
    assert "With N = 40, the asymptotic test's true size" in repr(run(design=design, grid={"N": [40, 80], "h": [0]}))
    assert "With N" not in repr(run(design=design, grid={"h": [0]}))
    assert "the tests reject at a rate of" in repr(run(design=design, grid={"N": [40], "h": [0.5]}))


def test_a_larger_n_adds_to_a_smaller_one_and_design_seed_picks_other_rows():
    design = sims.FromData("regression", "y ~ x", FRAME)
    few, more, others = (set(regressor(design, N, design_seed=[seed]).x1) for N, seed in [(40, 0), (60, 0), (60, 1)])
    assert (few < more, few < others) == (True, False)


@pytest.mark.parametrize(("N", "message"), [(2, "N = 2"), (10.5, "N"), (10**12, "rows times columns")])
def test_an_n_that_cannot_be_is_refused(N, message):
    with pytest.raises(CalphaError, match=message):
        run(design=sims.FromData("regression", "y ~ x + z", FRAME), grid={"N": [N]})


@pytest.mark.parametrize(
    ("design", "test"),
    [
        (("poisson", "count ~ x"), partial(calpha.poisson_test, "y ~ x1")),
        (("regression", "y ~ x + z"), partial(calpha.regression_test, "y ~ x1 + x2")),
    ],
)
def test_a_corrected_rate_is_that_of_a_loop_over_the_public_test(design, test):
    results = run(design=sims.FromData(*design, FRAME.head(40), h=0), critical="corrected", levels=[0.1, 0.3])
    pvalues = np.array([test(results.data(i), corrected=True).pvalue for i in range(100)])
    assert results.table.rate.tolist() == pytest.approx([np.mean(pvalues <= level) for level in (0.1, 0.3)])


def test_a_study_refuses_a_correction_that_its_model_lacks_and_points_from_the_option_to_the_key():
    with pytest.raises(CalphaError, match="not worked out for"):
        run(design=sims.FromData("hazard", "spell ~ x", FRAME, h=0), critical="corrected")
    with pytest.raises(CalphaError, match="critical='corrected'"):
        sims.FromData("poisson", "count ~ x", FRAME, corrected=True)
