"""The check on the baseline, and the reading of the events."""

import numpy as np
import pytest
from scipy import optimize, stats

import calpha
from calpha.models.hazard.kernel.gamma_frailty import gamma_frailty_log_likelihood
from tests.calpha.contradicting import DATA, D
from tests.helpers import problem_of


def test_the_gamma_frailty_likelihood_is_lomax():
    sample = problem_of(calpha.hazard_test, "early ~ 1", DATA, baseline="exponential").sample
    best = optimize.minimize_scalar(lambda log_scale: -stats.lomax.logpdf(DATA.early, 2, scale=np.exp(log_scale)).sum())
    assert gamma_frailty_log_likelihood(sample, 0.5) == pytest.approx(-best.fun)


def test_the_first_lines_say_which_code_was_the_event():
    for formula, options, said in [
        ("Surv(spell, status) ~ x", {}, f"status = 2, in {D.dummy.sum()} of 360"),
        ("Surv(spell, status == 1) ~ x", {}, f"status == 1, in {360 - D.dummy.sum()} of 360"),
        ("spell ~ x", {"event": "dummy"}, "dummy = 1"),
        ("spell ~ x", {}, "every spell"),
    ]:
        result = calpha.hazard_test(formula, D.assign(status=D.dummy + 1), **options)
        assert f"Event: {said}" in str(result).split("\n\n")[0]
