"""Theorem 4's four cases to the letter. For ρ < 0 they leave gaps, so this is for studying the paper, not for use."""

import numpy as np

from calpha.core.distributions import Statistic
from calpha.core.sample import ConeSample, Sample
from calpha.core.score import Score
from sims.samples.pieces import Pieced, kernel_of, scored


def has_two_slopes(sample: Sample) -> bool:
    """Whether its cone is that of two variances and their covariance."""
    kernel = kernel_of(sample)
    if "calpha_psd" not in kernel.tests:
        return False
    kernel = scored(kernel)
    return isinstance(kernel, ConeSample) and kernel.cone.generators.shape == (3, 3)


def printed_statistic(score: Score) -> np.ndarray:
    """From the scores of the two variances and the product. A draw that meets no case keeps w₃² alone."""
    u = score.residual(2)
    v1, v2 = u.covariance[:, 0, 0], u.covariance[:, 1, 1]
    rho = u.covariance[:, 0, 1] / np.sqrt(v1 * v2)
    root = np.sqrt(1 - rho**2)
    w1 = u.value[:, 0] / np.sqrt(v1)
    w2 = (u.value[:, 1] / np.sqrt(v2) - rho * w1) / root
    cases = [
        ((w1 >= rho / root * w2) & (w2 >= 0), w1**2 + w2**2),
        ((w2 <= 0) & (w1 >= 0), w1**2),
        ((-root / rho * w2 <= w1) & (w1 <= rho / root * w2) & (w2 >= 0), (rho * w1 + root * w2) ** 2),
    ]
    return np.asarray(np.select([met for met, _ in cases], [value for _, value in cases]) + score.z(2).value ** 2)


def calpha_as_printed(sample: Sample) -> Statistic:
    if isinstance(sample, Pieced):
        return sample.by_piece(calpha_as_printed)
    kernel = scored(sample)
    assert isinstance(kernel, ConeSample)
    return Statistic(printed_statistic(kernel.score()), kernel.limit.mixture)
