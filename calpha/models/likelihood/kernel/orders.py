"""The score of order m (§6): the first derivative in a tested parameter ξ that the nuisance scores do not explain.

Where a derivative is a combination of the nuisance scores, as in Lee and Chesher (1986), a regression finds that
combination. Moving the nuisance parameters against it, by that power of ξ, then makes the derivative zero (§2.3).
"""

from dataclasses import dataclass, replace

import numpy as np

from calpha.errors import CalphaError
from calpha.models.likelihood.kernel import taylor
from calpha.models.likelihood.kernel.differences import LogDensity
from calpha.models.likelihood.kernel.taylor import Path, size
from calpha.numerics.linalg import Array

HIGHEST_ORDER = 3
# These are for parameters in units of their reach, in which a derivative that matters has a size of about 0.01 to 1.
ROUNDING = 1e-11
WITHIN_ERROR = 10  # a derivative of at most so many times its error may be zero
MOST_ERROR_OF_ZERO = 1e-5  # and counts as zero if its error is below this share of the log density's change
MOST_ERROR_OF_Z = 0.01  # that a derivative's errors would give the statistic, if all had the same sign
ROUGH = 0.02  # how far a derivative's rougher value may be off in other data, as a share of the score's size


@dataclass(frozen=True)
class Curve:
    """θ(t) = ``theta`` + Σ moves[j − 1] tʲ, along which the log density's derivatives below ``order`` are zero.

    ``moves`` is (order, p). The derivative of that order is taken at ``radius``, and the nuisance scores leave
    ``size`` of it, as a root mean square.
    """

    theta: Array
    moves: Array
    radius: float = np.nan
    size: float = np.nan

    @property
    def order(self) -> int:
        return len(self.moves)

    def path(self, logpdf: LogDensity) -> Path:
        powers = np.arange(1, self.order + 1)
        return lambda t: logpdf(self.theta + t**powers @ self.moves)

    def score(self, logpdf: LogDensity, is_checked: bool = True) -> Array:
        """Each observation's, (n,), up to a positive factor."""
        values, rougher = taylor.at_radius(self.path(logpdf), self.order, self.radius)
        if is_checked and not size(values - rougher) < ROUGH * max(self.size, size(values)):
            raise CalphaError(
                f"logpdf has no derivative of order {self.order} at some observation of the data or of a simulated "
                "set; does it have a kink, or a range that depends on the parameters?"
            )
        return values


@np.errstate(all="ignore")  # a wide step may leave the parameter space
def find_curve(logpdf: LogDensity, theta: Array, steps: Array, tested: int) -> Curve | None:
    """That of the lowest order whose score does not vanish; None if all up to HIGHEST_ORDER do."""

    def axis(unit: Array) -> Path:
        return Curve(theta, unit[None]).path(logpdf)

    units = np.diag([taylor.reach(axis(unit), step) for unit, step in zip(np.eye(len(theta)), steps, strict=True)])
    of_nuisance = np.delete(units, tested, axis=0)
    nuisance = [taylor.coefficient(axis(unit), order=1) for unit in of_nuisance]
    n = len(logpdf(theta))
    G = np.reshape([score.values for score in nuisance], (len(nuisance), n)).T
    most_error_of_zero = MOST_ERROR_OF_ZERO * taylor.change(axis(units[tested]), 1)

    curve, error = Curve(theta, units[[tested]]), ROUNDING
    for order in range(1, HIGHEST_ORDER + 1):
        derivative = taylor.coefficient(curve.path(logpdf), order)
        if not (np.isfinite(derivative.error) and np.isfinite(G).all()):
            raise _too_inexact(order)
        slopes = np.linalg.lstsq(G, derivative.values)[0]
        left = size(derivative.values - G @ slopes)
        error += derivative.error + float(np.abs(slopes) @ [score.error for score in nuisance])
        if np.sqrt(n) * error < MOST_ERROR_OF_Z * left:
            return replace(curve, radius=derivative.radius, size=left)
        if left > WITHIN_ERROR * error or error > most_error_of_zero:
            raise _too_inexact(order)
        moves = np.vstack([curve.moves, np.zeros(len(theta))])
        moves[order - 1] -= slopes @ of_nuisance
        curve = Curve(theta, moves)
    return None


def _too_inexact(order: int) -> CalphaError:
    return CalphaError(
        f"the numerical error in the derivative of order {order} is too large to tell whether it is zero; logpdf must "
        "be smooth on both sides of the estimate and accurate to about ten digits, so centre data that lie far from "
        "zero, and avoid abs(), clipping and coarse numerical integrals"
    )
