"""The laws of the heterogeneity and of the errors."""

from typing import get_args

import numpy as np
import pytest

from calpha.simulation.errors import StockErrors, draw_errors
from calpha.simulation.laws import TWO_POINTS, Mixing, draw_mixing
from sims.designs.poisson import Poisson


@pytest.mark.parametrize("law", get_args(Mixing))
def test_mixing_laws_are_standardised(law):
    U = draw_mixing(law, np.random.default_rng(0), (200, 1000))
    assert (U.mean(), U.var()) == pytest.approx((0, 1), abs=0.03)


@pytest.mark.parametrize("law", get_args(StockErrors))
def test_error_laws(law):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((20_000, 10))
    e = draw_errors(law, 0.5, x, rng, x.shape)
    assert (e.mean(), e.var()) == pytest.approx((0, 1), abs=0.03)
    assert np.mean(e[:, 1:] * e[:, :-1]) == pytest.approx(0.5 * (law == "autocorrelated"), abs=0.02)
    assert np.polyfit((x.ravel() / 2) ** 2, e.ravel() ** 2, 1)[0] == pytest.approx(
        2 * (law == "heteroskedastic"), abs=0.1
    )


def test_the_two_point_laws_are_the_papers():
    np.testing.assert_allclose(Poisson().scale * TWO_POINTS[Poisson().mixing], [1.5, -3])
    np.testing.assert_allclose(2**0.5 * TWO_POINTS["two_point"], [-1, 2])
