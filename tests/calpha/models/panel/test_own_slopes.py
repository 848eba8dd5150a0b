"""Treatments that some units never get. Such a unit has no slope."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import calpha
from sims.plugin import panel_sample
from tests.helpers import assert_rate

PERIODS = 12


def trial(treated, units=30, sd=0.0, stagger=5, seed=0):
    rng = np.random.default_rng(seed)
    unit, t = np.divmod(np.arange(units * PERIODS), PERIODS)
    law = 1.0 * ((unit < treated) & (t > 3 + unit % stagger))
    effects = rng.standard_normal(units)[unit] + rng.standard_normal(PERIODS)[t]
    y = effects + rng.normal(2, sd, units)[unit] * law + rng.standard_normal(len(t))
    return pd.DataFrame({"unit": unit, "t": t, "law": law, "y": y, "n": rng.poisson(4, len(t))})


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(
    "call",
    [
        partial(calpha.panel_slope_test, "y ~ law | unit + t"),
        partial(calpha.panel_slope_test, "y ~ law + n | unit + t"),
        partial(calpha.panel_slope_test, "y ~ law | unit"),
        partial(calpha.panel_slope_test, "y ~ law", entity="unit", time="t", cce=True),
        partial(calpha.poisson_test, "n ~ law + (0 + law | unit)"),
        partial(calpha.poisson_test, "n ~ law + (0 + law | unit) | unit + t"),
        partial(calpha.binomial_test, "n > 4 ~ law + (law | unit)"),
        lambda data, **more: calpha.likelihood_test(
            smf.poisson("n ~ law", data).fit(disp=0), random="law", groups="unit", **more
        ),
    ],
)
def test_one_treated_unit_leaves_nothing_to_compare(call, robust):
    with pytest.raises(calpha.CalphaError, match="does not vary in the others, so there is nothing to compare"):
        call(trial(treated=1), robust=robust)


def test_the_builder_refuses_it_too():
    y, law = (trial(treated=1)[name].to_numpy().reshape(-1, PERIODS) for name in ("y", "law"))
    with pytest.raises(calpha.CalphaError, match="nothing to compare"):
        list(panel_sample(y, law, time_effects=True).tests)


def test_each_treated_unit_has_its_change_net_of_the_time_effects():
    data = trial(treated=12, sd=1)
    result = calpha.panel_slope_test("y ~ law | unit + t", data)
    rest = smf.ols("rest ~ C(unit) + C(t)", data.assign(rest=data.y - result.coefficients["law"] * data.law)).fit()
    means = data.assign(e=rest.resid).groupby(["unit", "law"]).e.mean().unstack()
    expected = result.coefficients["law"] + means[1] - means[0]
    assert result.units.law.tolist() == pytest.approx(expected.tolist(), nan_ok=True)
    assert result.mean_group["law"] == pytest.approx(expected.mean())
    assert "does not vary by itself in 18 of the units" in result.warnings[0]
    assert "nan" not in str(result)
    assert len(result.plot().axes[0].get_yticks()) == 12


@pytest.mark.parametrize("stagger", [1, 5])
def test_the_interval_of_their_spread_covers(stagger):
    results = (calpha.panel_slope_test("y ~ law | unit + t", trial(40, 80, 1.5, stagger, seed)) for seed in range(150))
    low, high = np.transpose([result.components[0].interval for result in results])
    assert_rate((low < 1.5) & (high > 1.5), 0.95)
