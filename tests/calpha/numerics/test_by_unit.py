"""Linear algebra along a last axis of units, and sums of logarithms, against NumPy's own."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from calpha.numerics import by_unit
from calpha.numerics.linalg import TINY, sum_of_logs


@given(k=st.integers(1, 25), shared=st.booleans())
def test_against_one_unit_at_a_time(k, shared):
    rng = np.random.default_rng(k)
    roots, b = rng.standard_normal((1 if shared else 2, 260, k, k + 5)), rng.standard_normal((2, 260, k))
    A = roots @ roots.mT
    expected = np.linalg.solve(A, b[..., None])[..., 0]
    by_last_axis = np.moveaxis(A, 1, -1)
    np.testing.assert_allclose(by_unit.solve_each(by_last_axis, b.mT), expected.mT, atol=1e-10)
    np.testing.assert_allclose(by_unit.quadratic_forms(by_last_axis, b.mT), np.vecdot(b, expected))


@given(count=st.integers(0, 20), power=st.sampled_from([1, 100, -100, 2000]))
def test_a_sum_of_logs_survives_products_out_of_range(count, power):
    values = np.random.default_rng(count).uniform(0.1, 1, (count, 3)) ** power
    np.testing.assert_allclose(sum_of_logs(values), np.log(values + TINY).sum(axis=0))
