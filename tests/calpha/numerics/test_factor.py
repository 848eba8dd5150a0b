"""The orthonormal basis of long rows."""

import numpy as np
import pytest

from calpha.numerics.factor import qr, quick_qr


def test_the_quick_basis_is_exact_or_is_not_offered():
    u, v, w = np.random.default_rng(0).standard_normal((3, 6000))
    x = np.array([np.ones(6000), 1e6 + u, 1e-8 * v, u + 1e-3 * w])
    Q, R = quick_qr(x)
    assert np.abs(Q @ Q.T - np.eye(4)).max() < 1e-12
    assert np.abs((R.T @ Q - x) / x.std(axis=1, keepdims=True).clip(1e-8))[1:].max() < 1e-8
    assert quick_qr(np.array([u, v, u + 1e-6 * w])) is None


@pytest.mark.parametrize(("scale", "gap"), [(1, 1), (1, 1e-3), (1e9, 1e-3), (1, 1e-6)])
def test_rows_that_may_be_overwritten_give_the_same_factors(scale, gap):
    """The cases take one pass, two, one that is then given up, and none."""
    u, v = scale * np.random.default_rng(0).standard_normal((2, 6000))
    x = np.array([u, u + gap * v])
    for found, expected in zip(qr(x.copy(), may_overwrite=True), qr(x), strict=True):
        np.testing.assert_array_equal(found, expected)
    np.testing.assert_array_equal(x[0], u)
