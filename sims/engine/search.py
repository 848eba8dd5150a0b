"""Where a noisy power curve crosses a target: a rough search, and then two precise points around the crossing.

It works on the log of the shift Φ⁻¹(power) − Φ⁻¹(level), against the log of the value. For a z test that is a straight
line in N and in h, and for the others it is nearly straight over the short step that matters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil, exp, floor, log, sqrt
from typing import NamedTuple

import numpy as np
from scipy import special

from calpha.core.distributions import Z_95

MOST_STEPS, MOST_PAIRS = 8, 4
CLOSE = 0.15  # in the log shift; the rough search stops once it is so near the target
LEAST_SHIFT = 0.3  # below it a rough power cannot be told from the level
LEAST_FAILURES = 5  # to reject, for a power to say more than "high"
LEAST_SLOPE, MOST_SLOPE = 0.15, 4.0  # of the log shift in the log value. It is ½ in N and 2 in h, for C(α)
LEAST_REACH, REACH_IN_ERRORS = 0.08, 3.0  # how far each precise point lies from the target, in the log shift
# Reaches in the log value: over which the curve needs no third point, and beyond which even three mislead.
NEARLY_STRAIGHT, LONGEST_REACH = 0.25, 0.6
NEAR_ZERO = 1e-3  # of the upper end, which stands for a lower end of 0
EDGE = 0.1  # of the bracket's width, which a step keeps from its ends


class Point(NamedTuple):
    """The power at a ``value``, with its standard error, from so many ``replications``."""

    value: float
    power: float
    mcse: float
    replications: int


class Crossing(NamedTuple):
    value: float
    low: float
    high: float


class Line(NamedTuple):
    crossing: Crossing
    slope: float


class OutOfReachError(Exception):
    """The target does not lie between the powers at the two ``ends``."""

    def __init__(self, ends: Sequence[Point]) -> None:
        self.ends = ends


@dataclass(frozen=True, kw_only=True)
class Search:
    """``rough`` and ``precise`` give the points at some values.

    The points may have their critical value's error in common, as those of one curve do, or all of their error.
    """

    rough: Callable[[Sequence[float]], list[Point]]
    precise: Callable[[Sequence[float]], list[Point]]
    between: tuple[float, float]
    target: float
    level: float
    replications: int
    is_whole: bool
    shares_null: bool
    shares_draws: bool

    def crossing(self) -> Crossing:
        """With its 95% interval, within the range. If the points never settle, that is the whole range."""
        guess, slope = self._first_guess()
        for _ in range(MOST_PAIRS):
            reach = min(max(LEAST_REACH, REACH_IN_ERRORS / sqrt(self.replications)) / slope, LONGEST_REACH)
            lower, upper = self._pair(guess, reach)
            points = self.precise([lower, upper])
            line = self._line(points, guess)
            if line is None:  # the noise hides the rise, or a power is at 1
                slope *= 2 if points[1].power == 1 else 1 / 2
                continue
            middle = self._as_tried(line.crossing.value)
            if reach > NEARLY_STRAIGHT and lower < middle < upper:
                line = self._line(points + self.precise([middle]), middle) or line
                lower, upper = middle * exp(-reach / 3), middle * exp(reach / 3)
            if lower <= line.crossing.value <= upper:
                return line.crossing
            guess, slope = line.crossing.value, min(max(line.slope, LEAST_SLOPE), MOST_SLOPE)
        return Crossing(guess, *self.between)

    def _ends(self) -> list[Point]:
        """An end that is too close to call is measured precisely."""
        ends = self.rough(self.between)
        for side, end in enumerate(ends):
            if abs(end.power - self.target) < 3 * end.mcse:
                (ends[side],) = self.precise([end.value])
        if not ends[0].power < self.target <= ends[1].power:
            raise OutOfReachError(ends)
        return ends

    def _first_guess(self) -> tuple[float, float]:
        """Of the value, and of the slope there. Each step narrows a bracket, so none can stray."""
        seen = self._ends()
        below, above = (self._within(end.value) for end in seen)
        guess = sqrt(below * above)
        for _ in range(MOST_STEPS):
            nearest = sorted(filter(self._is_telling, seen), key=lambda point: abs(self._gap(point)))[:2]
            slope = self._slope(nearest)
            margin = (above / below) ** EDGE
            guess = sqrt(below * above)
            if nearest:
                guess = nearest[0].value * exp(-self._gap(nearest[0]) / slope)
                if abs(self._gap(nearest[0])) < CLOSE and len(nearest) == 2:
                    break
            step = self._as_tried(min(max(guess, below * margin), above / margin))
            if not below < step < above:
                break
            seen += self.rough([step])
            below, above = (step, above) if seen[-1].power < self.target else (below, step)
        return self._within(guess), slope

    def _slope(self, points: Sequence[Point]) -> float:
        if len(points) < 2:
            return 1.0
        rise, run = self._gap(points[1]) - self._gap(points[0]), log(points[1].value / points[0].value)
        return min(max(rise / run, LEAST_SLOPE), MOST_SLOPE)

    def _pair(self, centre: float, reach: float) -> list[float]:
        lower, upper = self._within(centre * exp(-reach)), self._within(centre * exp(reach))
        if self.is_whole:
            return [floor(lower), ceil(upper)]
        return [self._within(self._as_tried(value)) for value in (lower, upper)]

    def _as_tried(self, value: float) -> float:
        return round(value) if self.is_whole else float(f"{value:.4g}")

    def _within(self, value: float) -> float:
        low, high = self.between
        return min(max(value, low or NEAR_ZERO * high), high)

    def _shift(self, power: float) -> float:
        return float(special.ndtri(power) - special.ndtri(self.level))

    def _is_telling(self, point: Point) -> bool:
        has_failures = (1 - point.power) * point.replications >= LEAST_FAILURES
        least = min(LEAST_SHIFT, self._shift(self.target) / 2)
        return point.value > 0 and has_failures and self._shift(point.power) > least

    def _gap(self, point: Point) -> float:
        """From the target, in the log shift."""
        return log(self._shift(point.power) / self._shift(self.target))

    def _line(self, points: Sequence[Point], at: float) -> Line | None:
        """Through two points, or the tangent ``at`` a value to the parabola through three.

        Its crossing has Fieller's interval. It is None if it does not plainly rise.
        """
        if not all(self.level < point.power < 1 for point in points):
            return None
        values, powers, errors, counts = np.array(points).T
        z = special.ndtri(powers)
        in_the_gap = np.sqrt(2 * np.pi) * np.exp(z**2 / 2) / (z - special.ndtri(self.level))  # by the delta method
        of_the_null = np.sqrt(np.maximum(errors**2 - powers * (1 - powers) / counts, 0))
        common = in_the_gap * (errors if self.shares_draws else self.shares_null * of_the_null)
        covariance = np.outer(common, common)
        np.fill_diagonal(covariance, (in_the_gap * errors) ** 2)

        solver = np.linalg.pinv(np.vander(np.log(values / at), increasing=True))[:2]
        a, b = solver @ [self._gap(point) for point in points]
        (aa, ab), (_, bb) = Z_95**2 * solver @ covariance @ solver.T
        if b <= np.sqrt(bb):
            return None
        low, high = np.sort(np.roots([b * b - bb, 2 * (a * b - ab), a * a - aa]).real)
        with np.errstate(over="ignore"):
            return Line(Crossing(*(self._within(float(at * np.exp(x))) for x in (-a / b, low, high))), slope=b)
