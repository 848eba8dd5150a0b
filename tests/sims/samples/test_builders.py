"""A builder's statistics are the public test's, whichever way a data set takes through it."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import calpha
from calpha import CalphaError
from sims.plugin import (
    binomial_sample,
    hazard_sample,
    location_scale_sample,
    panel_sample,
    poisson_sample,
    regression_sample,
)

B, N, T, n = 3, 14, 16, 120
GROUPS = np.tile(np.arange(20), 6)  # not sorted


def panels(rng, gaps=0.0, lag=0.0, flat=False, level=0.0):
    x = rng.standard_normal((B, N, T + 1, 2)) + level
    y = (x * (1 + 0.3 * rng.standard_normal((B, N, 1, 2)))).sum(axis=-1) + rng.standard_normal((B, N, T + 1))
    for t in range(1, T + 1):
        y[..., t] += lag * y[..., t - 1]
    if lag:
        x = np.concatenate([x, np.roll(y, 1, axis=-1)[..., None]], axis=-1)
    y, x = y[:, :, 1:] + rng.standard_normal((B, N, 1)), x[:, :, 1:]
    if lag:
        x[:, :, 1:, -1] = y[:, :, :-1]
    if flat:
        x[1, 3, :, 0] = 0.7  # this unit has no slope to estimate
    if gaps:
        y[rng.random(y.shape) < gaps] = np.nan
        y[0, 2, 2:] = np.nan  # too short
    return {"y": y, "x": x}


def rows(rng, model, x="own", **more):
    x = {
        "own": rng.standard_normal((B, n, 2)),
        "shared": np.broadcast_to(rng.standard_normal((n, 2)), (B, n, 2)),
        "levels": np.eye(3)[rng.integers(3, size=(B, n))][..., 1:],
        "constant": np.stack([np.ones((B, n)), rng.standard_normal((B, n))], axis=-1),
    }[x]
    index = 0.3 * x.sum(axis=-1) + 0.3 * rng.standard_normal((B, n))
    outcomes = {
        "regression": lambda: {"y": index + rng.standard_normal((B, n))},
        "poisson": lambda: {"y": rng.poisson(np.exp(1 + index))},
        "binomial": lambda: {"y": rng.binomial(more["trials"], 1 / (1 + np.exp(-index)))},
        "hazard": lambda: {"time": rng.exponential(np.exp(index)), "event": rng.random((B, n)) < 0.8},
    }
    return {**outcomes[model](), "x": x, **more}


def separated(rng):
    arrays = rows(rng, "poisson", "levels")
    arrays["y"][1, arrays["x"][1, :, 0] == 1] = 0
    return arrays


BUILDERS = {
    "panel": (panel_sample, calpha.panel_slope_test),
    "location": (location_scale_sample, calpha.location_scale_test),
    "regression": (regression_sample, calpha.regression_test),
    "poisson": (poisson_sample, calpha.poisson_test),
    "binomial": (binomial_sample, calpha.binomial_test),
    "hazard": (hazard_sample, calpha.hazard_test),
}
PANEL_OPTIONS = [{}, {"correlated": False}, {"cone": "psd"}, {"random": "x2"}, {"time_effects": True}, {"cce": True}]
BY_GROUP = [{}, {"robust": True}, {"random": ["x1", "x2"]}, {"random": "x1", "robust": True}]
# The model, its arrays, its options, and how many of the B data sets need the public test's own preparation.
CASES = [
    *(
        ("panel", lambda rng, gaps=gaps: panels(rng, gaps), {**options, "robust": robust}, 0)
        for options in PANEL_OPTIONS
        for robust in (False, True)
        for gaps in (0, 0.15)
    ),
    ("panel", lambda rng: panels(rng, lag=0.5), {"robust": True}, 0),
    ("panel", lambda rng: panels(rng, lag=0.5), {"robust": True, "cce": True, "random": "x3"}, 0),
    ("panel", lambda rng: panels(rng, level=2000), {}, 0),
    ("panel", lambda rng: panels(rng, flat=True), {}, 1),
    ("panel", lambda rng: {**panels(rng), "controls": rng.standard_normal((B, N, T, 1))}, {}, B),
    *(
        ("location", lambda rng, gaps=gaps: panels(rng, gaps), options, 0)
        for options in ({}, {"correlated": True, "cone": "psd"}, {"robust": True})
        for gaps in (0, 0.15)
    ),
    *(
        ("regression", lambda rng, x=x: rows(rng, "regression", x), options, 0)
        for options in ({}, {"studentize": False, "random": "x2"}, {"robust": True}, {"cone": "psd"})
        for x in ("own", "shared")
    ),
    ("regression", lambda rng: rows(rng, "regression", "levels"), {}, B),
    ("regression", lambda rng: rows(rng, "regression", "constant"), {}, B),
    ("poisson", lambda rng: rows(rng, "poisson"), {}, 0),
    ("poisson", lambda rng: rows(rng, "poisson", "shared", exposure=rng.uniform(1, 2, (B, n))), {"k": 0.5}, 0),
    ("poisson", lambda rng: rows(rng, "poisson", weights=rng.integers(1, 4, n)), {}, B),
    ("poisson", lambda rng: rows(rng, "poisson"), {"random": ["Intercept", "x1"]}, 0),
    ("poisson", separated, {}, 1),
    *(("poisson", lambda rng: rows(rng, "poisson", entity=GROUPS), options, 0) for options in BY_GROUP),
    ("binomial", lambda rng: rows(rng, "binomial", trials=8), {}, 0),
    ("binomial", lambda rng: rows(rng, "binomial", trials=rng.integers(2, 9, (B, n))), {"random": "x1"}, 0),
    *(("binomial", lambda rng: rows(rng, "binomial", "shared", trials=4, entity=GROUPS), o, 0) for o in BY_GROUP),
    ("hazard", lambda rng: rows(rng, "hazard"), {}, 0),
    ("hazard", lambda rng: rows(rng, "hazard", "shared"), {"baseline": "exponential"}, 0),
    ("hazard", lambda rng: rows(rng, "hazard", entity=GROUPS), {"baseline": "cox"}, B),
]
NAMES = [f"{i}-{model}-{'-'.join(options)}" for i, (model, _, options, _) in enumerate(CASES)]


def public_result(model, arrays, member, options):
    """From a frame that is put together here, by hand."""
    outcome = arrays["y" if "y" in arrays else "time"]
    frame, roles = pd.DataFrame({"y": outcome[member].ravel()}), {}
    for j in range(arrays["x"].shape[-1]):
        frame[f"x{j + 1}"] = arrays["x"][member, ..., j].ravel()
    formula = "y ~ " + " + ".join(frame.columns[1:])
    for role in arrays.keys() - {"y", "time", "x"}:
        values = arrays[role][..., 0] if role == "controls" else arrays[role]
        frame[role], roles[role] = np.broadcast_to(values, outcome.shape)[member].ravel(), role
    if outcome.ndim == 3:
        frame["unit"], frame["year"] = np.repeat(np.arange(N), T), np.tile(np.arange(T), N)
        roles |= {"entity": "unit", "time": "year"}
    resamples = {"n_resamples": 1, "rng": 0} if options.get("robust") else {}
    return BUILDERS[model][1](formula, frame, **roles, **options, **resamples)


def assert_as_public(sample, model, arrays, options):
    for member in range(B):
        result = public_result(model, arrays, member, options)
        for name, outcome in result.tests.items():
            if name != "combined":
                statistic = sample.statistic(name)
                assert statistic.value[member] == pytest.approx(outcome.statistic, rel=1e-6, abs=1e-7), name
                assert statistic.pvalue[member] == pytest.approx(outcome.asymptotic_pvalue, rel=1e-4, abs=1e-9), name


@pytest.mark.parametrize(("model", "make", "options", "alone"), CASES, ids=NAMES)
def test_each_statistic_and_pvalue_is_the_public_tests(model, make, options, alone):
    arrays = make(np.random.default_rng(1))
    sample = BUILDERS[model][0](**arrays, **options)
    assert_as_public(sample, model, arrays, options)
    assert len(sample.alone) == alone


@pytest.mark.parametrize(("model", "make", "options", "alone"), CASES, ids=NAMES)
def test_a_resample_is_given_its_own_data(model, make, options, alone):
    """Built again from those arrays, it has the statistic that the kernel found."""
    rng = np.random.default_rng(2)
    arrays = make(rng)
    build = BUILDERS[model][0]
    resample = build(**arrays, **options).resample(rng, B)
    if "weights" in arrays:
        with pytest.raises(CalphaError, match="repeat the rows"):
            _ = resample.given
        return
    outcome = "time" if model == "hazard" else "y"
    assert not np.allclose(resample.given[outcome], arrays[outcome], equal_nan=True)
    # Under cce a resample keeps the data's averages, and a whitened one is not damped.
    if not options.get("cce") and not (model == "panel" and options.get("robust") and arrays["x"].shape[-1] == 2):
        again = build(**resample.given, **options)
        np.testing.assert_allclose(again.calpha().value, resample.calpha().value, rtol=1e-6, atol=1e-7)


def test_a_parametric_resample_keeps_the_fit_and_the_scale_of_the_errors():
    rng = np.random.default_rng(0)
    x = rng.standard_normal(400)
    y = 50 + 20 * x + 7 * rng.standard_normal(400)
    drawn = regression_sample(y, x).resample(rng, 200).given.y
    fitted = np.polyval(np.polyfit(x, y, 1), x)
    assert (drawn - fitted).std() == pytest.approx((y - fitted).std(), rel=0.02)


@given(st.integers(0, 10**6), st.floats(0, 0.3))
def test_a_batch_has_the_statistics_of_its_members(seed, gaps):
    arrays = panels(np.random.default_rng(seed), gaps)
    alone = [panel_sample(y, x).calpha() for y, x in zip(arrays["y"], arrays["x"], strict=True)]
    together = panel_sample(**arrays).calpha()
    np.testing.assert_allclose(together.value, [one.value[0] for one in alone], rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(together.pvalue, [one.pvalue[0] for one in alone], rtol=1e-7)


def test_given_is_what_was_handed_over_and_cannot_be_changed():
    y, x = np.arange(6.0), np.arange(6.0) ** 2
    sample = binomial_sample(y, x, trials=9)
    assert {name: array.shape for name, array in sample.given.items()} == {
        "y": (1, 6),
        "x": (1, 6, 1),
        "trials": (1, 6),
    }
    assert (sample.given.x[0, :, 0] == x).all()
    with pytest.raises(ValueError, match="read-only"):
        sample.given["y"][0, 0] = 1
    with pytest.raises(AttributeError, match="given y, x, trials, and no time"):
        _ = sample.given.time
    y[0] = 1  # the caller's array stays writable
    assert copy.deepcopy(sample).given.keys() == sample.given.keys()


def test_a_data_set_that_the_public_test_refuses_has_failed():
    y = np.random.default_rng(0).poisson(2, (3, 40))
    y[1] = 0
    assert np.isnan(poisson_sample(y).second_moment().value).tolist() == [False, True, False]
    with pytest.raises(CalphaError, match="the poisson test refuses these data"):
        _ = poisson_sample(y[1]).tests


ONES = np.ones((4, 6))
REFUSED = {
    r"x has the shape \(4, 5, 2\), but y has \(4, 6\), so x must have \(4, 6, k\)": (
        panel_sample,
        ONES,
        np.ones((4, 5, 2)),
    ),
    r"y must have the shape \(N, T\), or \(B, N, T\)": (panel_sample, ONES[0], ONES[0]),
    r"x has the shape \(2, 6\)": (regression_sample, ONES[0], ONES[:2]),
    r"y\[0, 0\] is inf": (panel_sample, np.inf * ONES, ONES),
    r"x\[1, 0\] is NaN": (regression_sample, ONES[0], [0, np.nan, 1, 2, 3, 4]),
    r"whole numbers from 0, but y\[1\] is 0.5": (poisson_sample, [1, 0.5]),
    r"no more than the trials, but y\[1\] is 2": (binomial_sample, [1, 2]),
    r"time must be positive": (hazard_sample, [1, 0]),
    "real numbers": (poisson_sample, ["1", "2"]),
    "rows of one length": (location_scale_sample, [[1, 2], [3]]),
    "no slope to test": (regression_sample, ONES[0], np.ones((6, 0))),
    "unknown coefficient in `random` 'x2'": (lambda: panel_sample(ONES, ONES, random="x2"),),
    "robust must be True or False": (lambda: panel_sample(ONES, ONES, robust="no"),),
    "leave `bootstrap` out": (lambda: panel_sample(ONES, ONES, robust=True, bootstrap="wild"),),
    "event must be 0 or 1": (lambda: hazard_sample([1, 2], event=[1, 2]),),
    "needs `entity`": (lambda: hazard_sample([1, 2], baseline="cox"),),
    r"entity\[1\] is NaN": (lambda: poisson_sample([1, 2], entity=[1, np.nan]),),
}


@pytest.mark.parametrize("message", REFUSED)
def test_bad_input_is_refused_by_name(message):
    build, *arrays = REFUSED[message]
    with pytest.raises(CalphaError, match=message):
        build(*arrays)


def test_one_regressor_in_as_many_data_sets_as_rows_is_not_taken_for_many():
    y, x = np.random.default_rng(0).standard_normal((2, 30, 30))
    assert regression_sample(y, x).given.x.shape == (30, 30, 1)
