"""The check on normal errors."""

import numpy as np
import pytest

from calpha.models.location_scale.checks import shape_within
from calpha.numerics.arrays import Groups


def test_the_shape_within_units_is_standard_normal():
    rng, units = np.random.default_rng(0), Groups(np.arange(2, 22))
    z = [shape_within(rng.normal(size=230) * units.spread(rng.lognormal(size=20)), units) for _ in range(2000)]
    assert [*np.mean(z, axis=0), *np.std(z, axis=0)] == pytest.approx([0, 0, 1, 1], abs=0.08)
