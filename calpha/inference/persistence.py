"""Whether a robust test of slopes by group must allow for errors that persist in time, and whether it can."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from calpha.core.serial import SerialSample, two_way_residuals, working_residuals
from calpha.core.timing import Timing, paths_persist, persistence_z
from calpha.core.within import WithinSample
from calpha.data.model_data import ModelData
from calpha.data.roles import role_of_effects
from calpha.errors import listing
from calpha.inference.findings import NOTHING, Findings
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array
from calpha.result.parts import ONE_SIDED_Z
from calpha.result.verdict import Objection

# Errors count as persistent from the first z. These are low bars, since even a little persistence misleads the test:
# it raises the slopes' z by about as much as its own. So the second is enough, if a rejection may rest on that much.
SOME_PERSISTENCE, A_HINT = 2.0, 0.5
NEAR_REJECTION = 1.0  # the slopes' z from which resampling may reject
# Shares of a regressor's variation within groups that is the groups' own, and not common to them in each period.
# Only that part tells a slope from persistence. Below the first there is none to speak of, and below the second
# allowing for persistence costs so much power that it is done only on evidence.
NONE_OF_ITS_OWN, LITTLE_OF_ITS_OWN = 0.005, 0.25


def allowing_for_persistence(
    sample: WithinSample, model: ModelData, x: Array, names: Sequence[str]
) -> tuple[WithinSample, Findings]:
    """The sample to test, which is a serial one if that is needed and possible. ``x`` (k, n) are the tested paths."""
    groups = sample.groups
    for timing, source in _timings(model, groups):
        if paths_persist(x, timing, groups):
            return _in_time(sample, timing, source, x, names)
    return sample, NOTHING


def _timings(model: ModelData, groups: Groups) -> Iterator[tuple[Timing, str | None]]:
    """Each order that may be that of time, with the name of what gives it. The rows' own has none."""
    if "time" in model.extra:
        yield Timing.of(model.extra["time"], groups), "the periods"
    for name in model.absorbed:
        labels, codes = model.levels[role_of_effects(name)], model.extra[role_of_effects(name)]
        if len(np.unique(groups.codes() * len(labels) + codes)) == len(codes):  # no group has a level twice
            yield Timing.of(_ranks(labels)[codes], groups), name
    places = np.empty(len(model.y), dtype=int)
    places[np.lexsort((model.extra["row"], groups.codes()))] = groups.position
    yield Timing.of(places, groups), None


def _ranks(labels: pd.Index) -> Array:
    """Numbers rank as numbers, even where they were read as text."""
    texts = pd.Series(labels.astype(str))
    numbers = pd.to_numeric(texts, errors="coerce")
    return np.asarray((texts if numbers.isna().any() else numbers).rank(method="first"))


def _in_time(
    sample: WithinSample, timing: Timing, source: str | None, x: Array, names: Sequence[str]
) -> tuple[WithinSample, Findings]:
    groups = sample.groups
    residuals, precision = (rows[0] for rows in working_residuals(sample))
    own_fit = np.vstack([np.ones(len(residuals)), x]) * np.sqrt(precision)
    persistence = persistence_z(residuals * np.sqrt(precision), own_fit, timing, groups)
    slopes_z = max(replace(sample, z=path[None]).score().z().value[0] for path in x)
    may_decide = persistence > A_HINT and NEAR_REJECTION < slopes_z < ONE_SIDED_Z + persistence
    errors_persist = persistence > SOME_PERSISTENCE or may_decide

    within = groups.demean(x)
    of_their_own = two_way_residuals(within, np.ones(len(residuals)), groups, timing.periods)
    shares = (of_their_own**2).sum(axis=1) / (within**2).sum(axis=1)
    if not errors_persist and (source is None or shares.min() < LITTLE_OF_ITS_OWN):
        note = f"errors that persist in time would pass for slopes of {listing(names)}, but there is no sign of them"
        return sample, Findings(notes=[note])

    if shares.min() < NONE_OF_ITS_OWN:
        reason = (
            f"the residuals seem autocorrelated, and {names[shares.argmin()]} takes the same path in every group, so "
            "that its slopes cannot be told apart from that persistence"
        )
        advice = "Where the outcomes are large enough to take logs, a linear model's robust test allows for it"
        return sample, Findings(warnings=[reason], objections=[Objection(reason, None, advice)])

    serial = SerialSample(rows=sample.rows, z=sample.z, groups=groups, cone=sample.cone, timing=timing)
    order = source or "each group's rows, since the residuals seem autocorrelated in it"
    return serial, Findings(notes=[f"the score allows for errors that persist in time, taken in the order of {order}"])
