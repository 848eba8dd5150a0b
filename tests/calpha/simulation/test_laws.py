"""The laws of the heterogeneity and of the errors."""

from typing import get_args

import numpy as np
import pytest

from calpha.simulation.errors import StockErrors, draw_errors
from calpha.simulation.laws import Mixing, as_points, draw_mixing, mixing_law
from sims.designs.poisson import Poisson
from tests.helpers import assert_rate


@pytest.mark.parametrize("law", get_args(Mixing))
def test_mixing_laws_are_standardised(law):
    U = draw_mixing(mixing_law(law), np.random.default_rng(0), (200, 1000))
    assert (U.mean(), U.var()) == pytest.approx((0, 1), abs=0.05 if law == "rare" else 0.03)  # its kurtosis is 48
    values, chances = as_points(mixing_law(law), units=10)
    assert [np.mean(chances @ values**power) for power in (0, 1, 2)] == pytest.approx([1, 0, 1], abs=1e-4)


@pytest.mark.parametrize(("direction", "sign"), [("low", -1), ("high", 1)])
def test_a_rare_group_has_its_share_and_its_side(direction, sign):
    U = draw_mixing(mixing_law("rare", 0.1, direction), np.random.default_rng(0), (10_000,))
    assert_rate(np.isclose(U, 3 * sign), 0.1)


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
    np.testing.assert_allclose(Poisson().scale * Poisson().law.values, [1.5, -3])
    np.testing.assert_allclose(2**0.5 * mixing_law("two_point").values, [-1, 2])
