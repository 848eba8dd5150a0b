"""A user's expected information without simulation noise, by summing or integrating over each observation's outcome.

That needs one outcome for each observation, and a log density with all its constants. Neither is assumed: the result
counts only if every observation's chances add up to 1, and if it agrees with the simulated information.
"""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from calpha.models.likelihood.user_model import UserModel
from calpha.numerics.linalg import Array

Nodes = Iterator[tuple[Array, Array]]  # an outcome for each observation, and the weight of its density there

PILOTS = 50  # data sets, which show where each observation's outcomes lie
SPACING = 0.1
SCORES = np.arange(-6, 6, SPACING)  # whose sinh is so many standard deviations from the mean, for the trapezoid rule
MOST_COUNTS = 1000  # on either side of an observation's median
NEGLIGIBLE = 1e-18  # a chance
MISSING_CHANCE = 1e-7  # that an observation's total may be away from 1
AGREEMENT = 6  # standard errors of the simulated information


class Scale(NamedTuple):
    """From an outcome to the whole line, back, and the derivative of the way back."""

    onto_line: Callable[[Array], Array]
    back: Callable[[Array], Array]
    stretch: Callable[[Array], Array]


SCALES = (  # for any outcomes, for positive ones, and for shares
    Scale(np.asarray, np.asarray, np.ones_like),
    Scale(np.log, np.exp, np.exp),
    Scale(special.logit, special.expit, lambda v: special.expit(v) * special.expit(-v)),
)


@np.errstate(all="ignore")
def exact_information(model: UserModel, scores_of: Callable[[Any], Array], simulated: Array) -> Array | None:
    """(1, d, d), or None if it cannot be had. ``simulated`` is followed by its jackknife replicates."""
    try:
        information = _integrated(model, scores_of)
    except Exception:  # the user's function is asked about outcomes that it may not be made for
        return None
    if information is None:
        return None
    variances = np.diagonal(simulated, axis1=1, axis2=2)
    errors = np.sqrt((len(simulated) - 2) * variances[1:].var(axis=0))
    allowed = AGREEMENT * errors + MISSING_CHANCE * variances[0]
    return information[None] if (np.abs(information.diagonal() - variances[0]) <= allowed).all() else None


def _integrated(model: UserModel, scores_of: Callable[[Any], Array]) -> Array | None:
    rng = np.random.default_rng(0)
    outcome = _outcome(model.data, model.draw(rng))
    if outcome is None:
        return None
    observed = outcome.of(model.data)
    pilots = np.array([outcome.of(model.draw(rng)) for _ in range(PILOTS)])
    if pilots.shape != (PILOTS, model.nobs):
        return None

    def density(y: Array) -> Array:
        return np.nan_to_num(np.exp(model.on(outcome.set_to(y))(model.theta)))

    for nodes in _rules(pilots, density):
        totals = sum(np.nan_to_num(weight * density(y)) for y, weight in nodes())
        if np.abs(totals - 1).max() > MISSING_CHANCE:
            continue
        information = np.zeros((len(model.theta),) * 2)
        for y, weight in nodes():
            chance = np.nan_to_num(weight * density(y))
            if (matters := chance > NEGLIGIBLE).any():
                scores = scores_of(outcome.set_to(np.where(matters, y, observed)))
                information += (scores * chance * matters) @ scores.T
        return information
    return None


def _rules(pilots: Array, density: Callable[[Array], Array]) -> Iterator[Callable[[], Nodes]]:
    """Those that may suit outcomes like the ``pilots``, (PILOTS, n)."""
    if (pilots == pilots.round()).all():
        yield partial(_counts, np.sort(pilots, axis=0)[PILOTS // 2], density)
        return
    for scale in SCALES:
        on_line = scale.onto_line(pilots)
        if np.isfinite(on_line).all():
            yield partial(_trapezoids, on_line.mean(axis=0), on_line.std(axis=0), scale)


def _trapezoids(mean: Array, sd: Array, scale: Scale) -> Nodes:
    for score in SCORES:
        point = mean + sd * np.sinh(score)
        yield scale.back(point), SPACING * sd * np.cosh(score) * scale.stretch(point)


def _counts(median: Array, density: Callable[[Array], Array]) -> Nodes:
    """Outwards from the median, until nothing is left."""
    for distances in (count(0, 1), count(-1, -1)):
        for distance in islice(distances, MOST_COUNTS):
            if not (density(median + distance) > NEGLIGIBLE).any():
                break
            yield median + distance, np.ones(len(median))


class _Outcome:
    """The part of the ``data`` under this ``key``, or with None all of them."""

    def __init__(self, data: Any, key: Any) -> None:
        self.data, self.key = data, key

    def of(self, data: Any) -> Array:
        return np.array(data if self.key is None else data[self.key])  # a copy, since a sampler may reuse its array

    def set_to(self, y: Array) -> Any:
        data, key = self.data, self.key
        before = data if key is None else data[key]
        values = pd.Series(y, index=before.index) if isinstance(before, pd.Series) else y
        if key is None:
            return values
        if isinstance(data, tuple):
            return (*data[:key], values, *data[key + 1 :])
        changed = data.copy() if isinstance(data, pd.DataFrame) else dict(data)
        changed[key] = values
        return changed


def _outcome(data: Any, drawn: Any) -> _Outcome | None:
    """The one part that the sampler draws anew."""
    if not isinstance(data, tuple | Mapping | pd.DataFrame):
        return _Outcome(data, None)
    keys: Any = range(len(data)) if isinstance(data, tuple) else list(data)
    changed = [key for key in keys if not np.array_equal(data[key], drawn[key])]
    return _Outcome(data, changed[0]) if len(changed) == 1 else None
