"""What an estimator returns, and the stock estimator."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from calpha import seam
from calpha.core.sample import Sample
from calpha.errors import CalphaError
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.models.panel.kernel.robust import RobustPanelSample
from calpha.models.panel.kernel.rows import PanelSample
from sims.designs.base import MixedDesign, require
from sims.designs.drawn_panels import DrawnMoments
from sims.designs.from_data import FromData
from sims.samples.built import Built
from sims.samples.model import Options, as_the_public_test
from sims.samples.panel import PANEL, has_flat_units

# Those options of a FromData that its data sets, as arrays, do not already hold.
SWITCHES = ("k", "correlated", "cone", "studentize", "time_effects", "cce", "robust")
WITH_AN_SD = ("panel", "regression", "location-scale", "poisson", "binomial")


@dataclass(frozen=True)
class Estimate:
    """An estimator's result on a batch of B data sets.

    Parameters
    ----------
    value : (B,)
        The estimates. NaN marks a failed replication.
    truth : float or (B,)
        What they estimate.
    se : float or (B,), optional
        Their standard errors. Coverage is that of value ± 1.96 se.
    interval : pair of (B,), optional
        In place of ``se``, the ends of a 95% interval of any other kind.

    Notes
    -----
    An estimator is a function from a sample to one of these. It may also take ``rng``, and ``design``, whose attributes
    are the cell's settings, as in ``truth=design.h``. A study reports its bias, RMSE and coverage over the replications
    that did not fail, each with its Monte Carlo error. For a study of estimators alone, give ``tests=[]``.

    References
    ----------
    - Morris, T. P., White, I. R. and Crowther, M. J. (2019). Using simulation studies to evaluate statistical methods.
      Statistics in Medicine 38, 2074-2102.

    Examples
    --------
    >>> import sims
    >>> from sims.plugin import Estimate, poisson_sample
    >>> def counts(rng, N=50, h=0.0):
    ...     return poisson_sample(rng.poisson(4 * rng.lognormal(-h**2 / 2, h, N)))
    >>> def mean(sample, design):
    ...     value = sample.given.y.mean(axis=1)
    ...     return Estimate(value, truth=4, se=(value / design.N) ** 0.5)
    >>> results = sims.run(
    ...     design=counts, grid={"h": [0, 0.5]}, tests=[], estimators=[mean], replications=1000, n_jobs=1, cache=None)
    >>> results.estimates.coverage.round(2).tolist()
    [0.95, 0.82]
    """

    value: ArrayLike
    truth: ArrayLike
    se: ArrayLike | None = None
    _: KW_ONLY
    interval: tuple[ArrayLike, ArrayLike] | None = None


def sd(sample: Sample, design: Any) -> Estimate:
    """The first random coefficient's standard deviation, as the public test reports it.

    The truth is the stock design's, and in a user's own design it is h.
    """
    truth = abs(design.true_sd) * design.tilts[0] if isinstance(design, MixedDesign) else design.h
    word, options = _call(sample, design)
    require(word in WITH_AN_SD, f"the estimator sd is not offered for the {word} model")
    if isinstance(design, FromData):
        _check_call(sample, word, options)
    size = len(sample.yy if isinstance(sample, DrawnMoments) else sample.given["y"])
    estimates = np.full((size, 3), np.nan)
    from_moments = _panel_moments(sample)
    for member in range(size):
        if member in from_moments:
            estimates[member] = seam.sd_in_batch(word, *from_moments[member])
            continue
        with suppress(CalphaError):  # a failed replication
            estimates[member] = as_the_public_test(word, sample.given, member, options).sd()
    value, low, high = estimates.T
    return Estimate(value, truth, interval=(low, high))


def _panel_moments(sample: Sample) -> dict[int, tuple[Sample, int]]:
    """For each plain panel, the moments of its piece and its place among them."""
    if isinstance(sample, DrawnMoments):
        return {member: (sample, member) for member in range(len(sample.yy))}
    if not isinstance(sample, Built) or sample.kind is not PANEL:
        return {}
    is_flat = has_flat_units(sample.given)
    return {
        member: (piece.sample.moments, place)
        for piece in sample.pieces
        for place, member in enumerate(piece.members.tolist())
        if isinstance(piece.sample, PanelSample | RobustPanelSample)
        and not getattr(piece.sample, "has_trend", False)  # its interval needs the rows
        and member not in sample.alone
        and not is_flat[member]
    }


def _call(sample: Sample, design: Any) -> tuple[str, Options]:
    """The model and options of the public test that this sample stands for."""
    if isinstance(design, FromData):
        options = {name: design.options[name] for name in SWITCHES if name in design.options}
        return design.model, {**options, "random": design.prepared.random} if design.prepared.random else options
    if isinstance(sample, Built):
        return sample.kind.word, sample.options
    if isinstance(sample, DrawnMoments):
        return "panel", {}
    if isinstance(sample, PoissonSample):
        return "poisson", {"k": sample.k}
    raise CalphaError("the estimator sd needs a sample from one of the builders, such as panel_sample")


def _check_call(sample: Sample, word: str, options: Options) -> None:
    """A formula can say more than the options do."""
    expected = sample.statistic("calpha").value[0]
    try:
        found = as_the_public_test(word, sample.given, 0, options).sample.statistic("calpha").value[0]
    except CalphaError:
        found = np.nan
    require(
        not np.isfinite(expected) or bool(np.isclose(found, expected, rtol=1e-4, atol=1e-6)),
        "the estimator sd cannot repeat this test on a simulated data set; give the formula a constant and no bar, "
        "and say the rest with options such as entity and time_effects",
    )


STOCK: dict[str, Callable[..., Estimate]] = {"sd": sd}
