"""The orthonormal basis of long rows."""

import numpy as np

from calpha.numerics.factor import quick_qr


def test_the_quick_basis_is_exact_or_is_not_offered():
    u, v, w = np.random.default_rng(0).standard_normal((3, 6000))
    x = np.array([np.ones(6000), 1e6 + u, 1e-8 * v, u + 1e-3 * w])
    Q, R = quick_qr(x)
    assert np.abs(Q @ Q.T - np.eye(4)).max() < 1e-12
    assert np.abs((R.T @ Q - x) / x.std(axis=1, keepdims=True).clip(1e-8))[1:].max() < 1e-8
    assert quick_qr(np.array([u, v, u + 1e-6 * w])) is None
