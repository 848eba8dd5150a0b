"""Likelihoods that the theory does not cover: kinks, and scores that carry no information of their own."""

from collections.abc import Sequence

import numpy as np

from calpha.core.cone import SINGULAR
from calpha.errors import CalphaError, DegenerateScoreError, listing
from calpha.numerics.linalg import TINY, Array

# As shares of the scores' size. Numerical derivatives of a smooth density err by about 1e-7 of it.
KINK = 0.02
CONSTANT = 1e-5
INVOLVED = 1e-3  # a parameter's part in a singular direction of length 1


def refuse_kinks(second: Array, with_wider_steps: Array, first: Array) -> None:
    """Refuse a density like the double exponential, whose p''/p is constant wherever it exists.

    ``first`` and ``second`` are the scores of each order. At a kink the second depend on the difference step.
    """
    size = np.abs(second).max() + (first**2).max()
    if np.abs(second - with_wider_steps).max() > KINK * size:
        raise CalphaError("logpdf is not twice differentiable in the random parameters at some observation")
    if np.ptp(second, axis=1).max() < CONSTANT * size:
        raise DegenerateScoreError(
            "the second-order score is the same for every observation, so it carries no information"
        )


def refuse_singular(information: Array, names: Sequence[str], advice: str = "") -> None:
    sd = np.sqrt(information.diagonal()) + TINY
    variances, axes = np.linalg.eigh(information / sd / sd[:, None])
    if variances[0] < SINGULAR:
        involved = listing(name for name, part in zip(names, axes[:, 0], strict=True) if abs(part) > INVOLVED)
        reason = f"the information is singular: the scores of {involved} are collinear"
        raise DegenerateScoreError(f"{reason}; {advice}" if advice else reason)


def refuse_absorbed(residual_variances: Array, least: Array, names: Sequence[str]) -> None:
    """Refuse a variance whose score keeps less than its ``least`` variance after the projection."""
    is_lost = residual_variances < least
    if is_lost.any():
        raise DegenerateScoreError(
            f"the second-order score of {names[int(is_lost.argmax())]} is a combination of the ordinary scores, "
            "so its heterogeneity cannot be told from a change in the parameters"
        )
