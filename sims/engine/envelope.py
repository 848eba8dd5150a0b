"""Tests that are told a cell's alternative. No one can run them on data; they show how good a test could be.

By the Neyman-Pearson lemma, no test of the same size has more power than `power_bound`. `point_optimal` is the same
ratio with the nuisance parameters fitted. Both depend on h, so each cell judges them on the curve's null draws afresh.
"""

import numpy as np

from calpha.core.sample import Sample
from calpha.numerics.linalg import Array
from sims.designs.base import Design, NoDensityError, require
from sims.designs.from_function import FromFunction
from sims.engine.packages import is_ours
from sims.engine.read_only import read_only, writing_explained
from sims.samples.pieces import parts_of

LARGEST = 1e300  # stands in for an infinite ratio, which is no failure
JITTER = 1e-9  # relative; above the rounding of a sum of logs, and below any real difference


def log_ratio(design: Design, sample: Sample, method_name: str, size: int) -> Array:
    """The statistic of ``size`` data sets against this design's alternative, by the design's method of that name."""
    if not design.h:
        return np.zeros(size)
    method = getattr(design, method_name)
    if isinstance(design, FromFunction):
        raise NoDensityError(f"a plain function has no density; write a Design with a method {method_name}")
    if is_ours(method) and not is_ours(design.sampler):
        raise NoDensityError(f"{type(design).__name__} has its own sampler, so it needs its own method {method_name}")
    ratio = np.empty(size)
    for members, part, *_ in parts_of(sample, size):
        with writing_explained(method_name):
            of_part = np.asarray(method(part if is_ours(method) else read_only(part)), dtype=float)
        require(of_part.shape == members.shape, f"{method_name} must give one value for each data set")
        ratio[members] = of_part
    return np.asarray(np.clip(ratio, -LARGEST, LARGEST))


def untied(values: Array, rng: np.random.Generator) -> Array:
    """The lemma's test breaks ties at random. Else its size would fall short with discrete data, and at h = 0."""
    return np.asarray(values + JITTER * np.maximum(np.abs(values), 1) * rng.random(len(values)))
