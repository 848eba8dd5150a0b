"""The kernels of a batch of Poisson or binomial regressions."""

import numpy as np

from calpha.core.by_group import GroupedSample, ProductsSample
from calpha.core.given import Given
from calpha.core.timing import Timing, paths_persist
from calpha.core.within import WithinSample
from calpha.models.counts.kernel.binomial import BinomialSample
from calpha.models.counts.kernel.effects import CountRows, EffectsSample
from calpha.models.counts.kernel.intercepts import FreeIntercepts
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.numerics.arrays import Groups, Regressors, pairs
from calpha.numerics.linalg import Array
from sims.samples.model import (
    Model,
    Options,
    as_rows,
    cone_of,
    everyone,
    has_full_rank,
    is_well_conditioned,
    tested_places,
    with_constant,
)
from sims.samples.pieces import Piece

LEAST_VARIANCE = 1e-7  # of a row under the fit. One that some direction of β fits perfectly ends up with less


def _piece(given: Given, options: Options, start: Array | None) -> Piece | None:
    if "weights" in given:
        return None
    rows: Array | slice = slice(None)
    groups = None
    if "entity" in given:
        codes = np.unique(given["entity"][0], return_inverse=True)[1]
        groups = Groups(np.bincount(codes))
        if (np.diff(codes) < 0).any():
            rows = np.argsort(codes, kind="stable")
    y, x = given["y"][:, rows], as_rows(given["x"][:, rows])
    X = Regressors(with_constant(x))
    exposure = given["exposure"][:, rows] if "exposure" in given else None
    trials = given["trials"][0, rows] if "trials" in given else None

    if trials is None and groups is None and options["random"] is None:
        power = options["k"]
        k = power if power is None or callable(power) else lambda mean: mean**power
        return Piece(everyone(given), PoissonSample(y, X, exposure, start=start, k=k))

    fitted = PoissonSample(y, X, exposure, start=start) if trials is None else BinomialSample(y, trials, X, start)
    z = X.x[..., tested_places(options, x.shape[-2]) if options["random"] else [0], :]
    r = z.shape[-2]
    cone, method = cone_of(options, r)
    sample: GroupedSample
    if groups is None or not options["robust"] or groups.sizes.max() == 1:
        sample = EffectsSample(rows=CountRows(fitted, z), groups=groups, cone=cone, calpha_method=method)
    elif not np.ptp(z, axis=1).all():  # the intercept is tested
        sample = ProductsSample(rows=CountRows(fitted, z), groups=groups, cone=cone, calpha_method=method)
    elif np.count_nonzero(groups.sizes > 2) < len(pairs(r)[0]) + 2 or paths_persist(
        z, Timing.of(groups.position, groups), groups
    ):  # so few that the public test may refuse
        return None
    else:
        offset = 0.0 if exposure is None else np.log(exposure)
        freed = FreeIntercepts(y, Regressors(groups.demean(x)), groups, offset, trials)
        sample = WithinSample(rows=freed, z=z, groups=groups, cone=cone, calpha_method=method)
    return Piece(everyone(given), sample, rows)


def _layout(given: Given, options: Options) -> list[Array]:
    shared = [given[name] for name in ("entity", "trials") if name in given]
    return [*shared, given["x"]] if "entity" in given and options["robust"] else shared


def _is_plain(sample: PoissonSample | GroupedSample, given: Given) -> Array:
    """The fit has a maximum, at which every row still varies; and the score has full rank."""
    model: object = sample.rows if isinstance(sample, GroupedSample) else sample
    if isinstance(model, CountRows):
        model = model.model
    assert isinstance(model, PoissonSample | BinomialSample | FreeIntercepts)
    x = as_rows(given["x"])
    is_plain = has_full_rank(with_constant(x)) & model.fit.converged
    if isinstance(model, FreeIntercepts):  # the regressors must vary within the groups
        left = (model.X.x**2).sum(axis=1) / (x**2).sum(axis=1)
        is_plain &= has_full_rank(model.X.x) & (left > LEAST_VARIANCE).all()
    else:
        is_plain &= model.cumulants[0].min(axis=1) > LEAST_VARIANCE
    covariance = sample.score().covariance
    if isinstance(sample, EffectsSample):  # with the scores of β, so that one which they absorb is seen
        d, of_products = covariance.shape[-1], covariance - sample.rows.own().covariance
        covariance = sample.rows.joint_score.covariance.copy()
        covariance[:, :d, :d] += of_products
    return np.asarray(is_plain & is_well_conditioned(covariance))


POISSON = Model("poisson", _piece, _is_plain, _layout)
BINOMIAL = Model("binomial", _piece, _is_plain, _layout)
