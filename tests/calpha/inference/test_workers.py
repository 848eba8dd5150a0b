"""workers= changes no number, holds few batches at once, and a long run says how long it will take."""

import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import statsmodels.formula.api as smf

import calpha
from calpha import cli
from calpha.concurrency import cached_property, threads
from calpha.core import sample
from calpha.inference import progress
from calpha.models.panel.kernel import restricted
from tests.helpers import mixed_frame, problem_of

DATA = mixed_frame()
PANEL = {"entity": "unit", "time": "year"}
BUFFER = np.empty(len(DATA))


def into_one_buffer(theta, rng):
    BUFFER[:] = rng.poisson(theta[0], len(BUFFER))
    return BUFFER


BY_HAND = (lambda theta, y: y * np.log(theta[0]) - theta[0], DATA["count"].to_numpy(float), [3.0])
CALLS = {
    "poisson": partial(calpha.poisson_test, "count ~ x", DATA, mixture=True),
    "fixed effects": partial(calpha.poisson_test, "count ~ x | unit", DATA),
    "binomial": partial(calpha.binomial_test, "dummy ~ x + (1 | unit)", DATA, robust=True),
    "regression": partial(calpha.regression_test, "y ~ x + z", DATA, robust=True),
    "location and scale": partial(calpha.location_scale_test, "y ~ x", DATA, entity="unit", robust=True),
    "panel": partial(calpha.panel_slope_test, "y ~ x + z", DATA, robust=True, **PANEL),
    "dynamic panel": partial(calpha.panel_slope_test, "y ~ lag(y)", DATA, robust=True, **PANEL),
    "cox": partial(calpha.hazard_test, "spell ~ x + (1 | unit)", DATA, baseline="cox"),
    "fit": lambda **options: calpha.likelihood_test(smf.poisson("count ~ x", DATA).fit(disp=False), **options),
    "by hand": partial(calpha.likelihood_test, *BY_HAND, random=0, sampler=into_one_buffer, n_simulations=20),
    "restriction": partial(calpha.restriction_test, *BY_HAND, tested=0, sampler=into_one_buffer, n_simulations=20),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_the_numbers_are_the_same_for_any_count(call, monkeypatch):
    monkeypatch.setattr(sample, "BATCH_NUMBERS", 4 * len(DATA))
    one, three = (call(n_resamples=19, rng=0, workers=workers) for workers in (1, 3))
    assert one.tests == three.tests
    np.testing.assert_array_equal(one._null, three._null)


@pytest.mark.parametrize("workers", [0, -2, 1.5, True, "2", 10**6])
def test_bad_counts(workers):
    with pytest.raises(calpha.CalphaError, match="workers"):
        calpha.poisson_test("count ~ x", DATA, robust=True, workers=workers)


def test_the_flag(tmp_path):
    DATA.to_csv(tmp_path / "data.csv")
    assert cli.main(["poisson", str(tmp_path / "data.csv"), "count ~ x", "--robust", "--workers", "-1"]) == 0


def test_few_items_wait_and_an_error_leaves_no_thread():
    taken = []

    def items():
        for item in range(100):
            taken.append(item)
            yield item

    def work():
        with threads(2) as in_order:
            for done, _ in enumerate(in_order(lambda item: 1 / (10 - item), items())):
                assert len(taken) <= done + 3

    with pytest.raises(ZeroDivisionError):
        work()
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("calpha")]


def test_two_threads_can_be_inside_one_cached_property():
    both_inside = threading.Barrier(2, timeout=10)

    class Batch:
        @cached_property
        def fit(self):
            return both_inside.wait()

    with threads(2) as in_order:
        assert sorted(in_order(lambda batch: batch.fit, [Batch(), Batch()])) == [0, 1]


def test_a_long_run_says_once_how_long_and_what_would_shorten_it(monkeypatch, capsys):
    clock = iter([0, 1, 3, 5])
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    monkeypatch.setattr(progress, "cores", lambda: 4)
    with progress.progress(999, workers=1) as advance:
        for _ in range(3):
            advance(5)
    said = capsys.readouterr().err
    assert said.count("999 resamples will take about 5 minutes") == 1
    assert "among 4 cores" in said
    assert "(--resamples 199) takes about 60 seconds" in said


@pytest.mark.parametrize("options", [{}, {"time_effects": True, "controls": "dummy", "random": "x"}])
def test_a_resample_that_shares_its_parents_regressors_is_one_that_does_not(options, monkeypatch):
    monkeypatch.setattr(restricted, "BLOCK_NUMBERS", 0)
    monkeypatch.setattr(restricted, "FEWEST_AT_ONCE", 7)
    data = DATA.sample(frac=0.9, random_state=0)
    observed = problem_of(calpha.panel_slope_test, "y ~ x + z", data, robust=True, **PANEL, **options).sample
    shared = observed.resample(np.random.default_rng(0), 3)
    alone = replace(shared, parent=None)
    assert shared.parent is observed
    np.testing.assert_allclose(shared.persistence.posterior, alone.persistence.posterior, atol=1e-10)
    np.testing.assert_allclose(shared.statistic("swamy").value, alone.statistic("swamy").value)
