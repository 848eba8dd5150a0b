"""Each row's part in the test of random slopes, their standard deviations, and the squared residuals' pictures."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from calpha.inference.detail import MOST_PICTURES, DataDetail
from calpha.inference.spread import from_terms
from calpha.models.regression.kernel import RegressionSample
from calpha.numerics.linalg import Array
from calpha.result.parts import Heterogeneity, Spread, Terms
from calpha.result.pictures import Picture, Squares

FEW_ROWS, FEWEST_ROWS = 15, 6  # that in effect carry an estimate: from which it is near normal; and a floor
LEAST_LEVEL = 0.2  # of a row's fitted variance, as a share of the mean; a linear fit can make it negative


@dataclass(frozen=True, kw_only=True)
class RegressionDetail(DataDetail):
    """``chosen`` are the columns of X whose coefficients may be random."""

    sample: RegressionSample
    chosen: list[int]

    def terms(self) -> Terms:
        excess = self.sample.squares[0] - self.sample.squares.mean()
        variance = excess @ excess / len(excess)
        for j in self.chosen:
            z = self.data.X[:, j] ** 2
            z -= z.mean()
            yield z * excess, z * z * variance

    def spreads(self, heterogeneity: Heterogeneity) -> list[Spread]:
        """From the regression of û² on the squares and products, which is unbiased however large the variances are."""
        z, squares = self.sample.z, self.sample.squares
        fitted = z.index(z.cross(squares) @ np.linalg.pinv(z.covariance[0], hermitian=True))
        residuals = (squares - squares.mean() - fitted)[0]
        # A sample often lacks the largest squares that its fitted variances allow, so those bound the error too.
        level = np.maximum(squares.mean() + fitted[0], LEAST_LEVEL * squares.mean())
        expected_size = level * np.sqrt(np.mean((residuals / level) ** 2))

        estimators = heterogeneity.limit.estimator()
        spreads = []
        for j, variance in enumerate(heterogeneity.one_step()):
            sd = float(np.sqrt(variance))
            if j not in estimators:
                spreads.append(Spread(sd))
                continue
            row_weights = z.index(estimators[j][None])[0]
            shortfall = np.linalg.norm(row_weights * expected_size) / np.linalg.norm(row_weights * residuals)
            errors = row_weights * residuals * max(float(shortfall), 1)
            low, high = from_terms(float(row_weights @ squares[0]), errors).interval or (0, 0)
            high = max(high, _bound_from_few_rows(variance, row_weights * expected_size))
            # The interval ignores the cone, and the estimate does not, so it is stretched to hold the estimate.
            spreads.append(Spread(sd, (min(low, sd), max(high, sd))))
        return spreads

    def pictures(self, heterogeneity: Heterogeneity) -> list[Picture]:
        squares = self.sample.squares[0]
        strongest = np.argsort(-heterogeneity.z[: len(self.chosen)])[:MOST_PICTURES]
        level = np.full(len(squares), squares.mean())
        return [
            Squares(
                heterogeneity.names[j], "residual²", x=self.data.X[:, self.chosen[j]], squares=squares, expected=level
            )
            for j in np.sort(strongest)
        ]


def _bound_from_few_rows(variance: float, errors: Array) -> float:
    """The upper end for the sd, if a few rows carry its estimate, which is then as skewed as a χ². Otherwise 0."""
    rows = max(np.sum(errors**2) ** 2 / np.sum(errors**4), FEWEST_ROWS)
    if rows >= FEW_ROWS:
        return 0.0
    mean_of_chi_square = np.linalg.norm(errors) * np.sqrt(rows / 2)
    return float(np.sqrt(variance + mean_of_chi_square * (rows / special.chdtri(rows, 0.975) - 1)))
