"""A panel with outcomes that each contradict some assumption of a test."""

import numpy as np
import pandas as pd

from tests.helpers import mixed_frame

D = mixed_frame(units=30)
RNG = np.random.default_rng(0)
WALKS = pd.DataFrame(RNG.normal(size=(len(D), 2))).groupby(D.unit).cumsum()
SHOCK = RNG.normal(size=12)[D.year - 2000]
DATA = D.assign(
    walk=WALKS[0],
    other_walk=WALKS[1],
    shocked=SHOCK * RNG.normal(2, 1, 30)[D.unit] + D.z,
    also_shocked=SHOCK * RNG.normal(2, 1, 30)[D.unit] + D.x,
    spread=D.z * (0.2 + D.x**2),
    heavy=RNG.lognormal(0, 1, len(D)),
    lumpy=RNG.negative_binomial(1, 0.2, len(D)),
    by_unit=RNG.poisson(np.exp(1 + RNG.normal(0, 0.4, 30)[D.unit])),
    tries=RNG.binomial(20, RNG.beta(2, 2, len(D))),
    early=RNG.weibull(0.6, len(D)),
)
PANEL = {"entity": "unit", "time": "year"}


def verdict(result):
    return result.to_dict()["verdict"]
