"""From a user's data to a fitted null, by calling the public test itself. Workers never import this."""

import hashlib
import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import calpha
from calpha.cli import MODELS, READING, split_names
from calpha.data.model_data import ModelData
from calpha.data.panel import robust_sample
from calpha.data.readers import DataFile
from calpha.errors import CalphaError, check_choice
from calpha.inference import details
from calpha.inference.conclusion import Problem
from calpha.kernels.whitening import Spacing
from calpha.numerics.arrays import Groups
from calpha.numerics.linalg import Array
from sims.designs import fitted_null

SHOWN = {"panel": ("calpha", "information_matrix", "pesaran_yamagata", "pesaran_yamagata_one_sided")}


@dataclass(frozen=True)
class Reading:
    """``digest`` names the random streams, and ``exact`` the cached blocks. ``about`` is for the reports."""

    null: fitted_null.FittedNull
    methods: Mapping[str, str]
    shown: tuple[str, ...]
    n: int
    digest: str
    exact: str
    about: Mapping[str, Any]


def read(model: object, formula: object, data: Any, options: Mapping[str, Any]) -> Reading:
    if model is None or formula is None or data is None:
        raise CalphaError(
            "name the model, the data and the formula: dgp.model=poisson dgp.data=FILE 'dgp.formula=y ~ x'"
        )
    check_choice("model", model, MODELS)
    test, options = getattr(calpha, MODELS[str(model)][0]), dict(options)
    own = [name for name in inspect.signature(test).parameters if name not in ("formula", "data", "n_resamples", "rng")]
    for key, value in options.items():
        check_choice(f"option of {model}", key, [*own, *READING] if isinstance(data, str | os.PathLike) else own)
        if key in ("random", "controls", "missing", "not_missing") and isinstance(value, str):
            options[key] = split_names(value[1:-1] if value.startswith("[") else value)
    if isinstance(data, str | os.PathLike):
        data = DataFile(Path(data), **{key: options.pop(key) for key in READING if key in options})
    # One resample makes the test prepare for drawing, as by writing out frequency weights.
    result = test(formula, data, **options, n_resamples=1, rng=0)
    problem: Problem = result._problem
    null, strength = _fitted_null(problem)
    methods = {
        **problem.tests,
        **({"delta_hac": "delta_hac"} if "delta_hac" in problem.asymptotic_only and not options.get("robust") else {}),
    }
    about = {
        "formula": result.formula,
        "title": result.title.split(", by ")[0],
        "nobs": result.nobs,
        "strength": strength,
        "observed": {name: result.tests[name].statistic for name in methods if name in result.tests},
        "remarks": [
            *result.warnings,
            *(note for note in problem.data.notes if "resamples" not in note and "unreliable" not in note),
        ],
    }
    shown = SHOWN.get(str(model), tuple(name for name in methods if name in result.tests))
    return Reading(
        null, {"calpha": "calpha", **methods}, shown, problem.heterogeneity.n, *_digests(problem, null, options), about
    )


def _digests(problem: Problem, null: fitted_null.FittedNull, options: Mapping[str, Any]) -> tuple[str, str]:
    """Of the data's content and the test's options, so a file and a frame of the same numbers share their draws."""
    data, sample = problem.data, problem.sample
    data = problem.panel.raw if problem.panel else data
    arrays = [data.y, data.X, *(data.extra[role] for role in sorted(data.extra) if role != "row")]
    arrays += _spacing(data)
    switches = [getattr(sample, name, None) for name in ("studentize", "bootstrap", "weibull", "robust")]
    switches += [
        type(sample).__name__,
        problem.methods,
        problem.heterogeneity.names,
        len(problem.heterogeneity.pairs[0]),
    ]
    switches += [bool(options.get(name)) for name in ("cce", "time_effects")]
    arrays += [null.x] if isinstance(null, fitted_null.DispersionNull) else []
    # The first has seven digits, so that the last bit of a logarithm does not choose another stream.
    contents = (b"".join(np.asarray(one, dtype=kind).tobytes() for one in arrays) for kind in (np.float32, np.float64))
    rounded, exact = (hashlib.sha256(repr(switches).encode() + content).hexdigest()[:24] for content in contents)
    return rounded, exact


def _spacing(data: ModelData) -> list[Array]:
    """The periods' common grid, and the rows' own places where the units' steps are not those of the grid."""
    if data.periods is None:
        return []
    if not data.is_ordered:
        return [data.periods.grid]
    if "time" in data.extra:
        in_one_unit = np.diff(data.extra["entity"]) == 0
        off_grid = np.diff(data.periods.grid[data.extra["time"]]) != np.diff(data.whole_places)
        if not off_grid[in_one_unit].any():
            return [data.periods.grid]
    return [data.periods.grid, data.whole_places]


def _fitted_null(problem: Problem) -> tuple[fitted_null.FittedNull, str]:
    """The null, and what h means in it."""
    detail, data, names, one = problem.detail, problem.data, problem.heterogeneity.names, np.ones(1)
    sample: Any = problem.sample
    if isinstance(detail, details.DispersionDetail):
        x = np.sqrt(detail.scale) * np.ones((1, len(data.y)))
        return fitted_null.DispersionNull(x, one, None, sample), f"h is the standard deviation of {names[0]}"
    if isinstance(detail, details.HazardDetail):
        return fitted_null.HazardNull(
            np.ones((1, len(data.y))), one, None, sample
        ), "h is the standard deviation of the log frailty"
    if isinstance(detail, details.LocationScaleDetail):
        x, scales = np.tile(data.X[:, (~data.constant).argmax()], (2, 1)), np.array([sample.residuals.std(), 1])
        return fitted_null.LocationScaleNull(x, scales, sample.units, sample), _meaning(names, scales)
    if isinstance(detail, details.EffectsDetail):
        scales = _scales(detail.x, 1.0)
        return fitted_null.EffectsNull(detail.x, scales, detail.groups, sample, data.extra.get("trials")), _meaning(
            names, scales
        )
    if isinstance(detail, details.RegressionDetail):
        x = data.X.T[detail.chosen]
        scales = _scales(x, float(np.sqrt(sample.squares.mean())))
        return fitted_null.RegressionNull(x, scales, None, sample), _meaning(names, scales)
    panel = problem.panel
    assert isinstance(detail, details.PanelDetail)
    assert panel is not None
    raw, units = panel.raw, panel.within.units
    x = units.demean(raw.X.T[: panel.random])
    scales = _scales(x, float(np.sqrt(np.median(detail.plain.fit.variance))))
    source = replace(robust_sample(panel, sample.cone, detail.R), spacing=None)
    spacing = Spacing.of(units, _places(raw, units))
    lagged = tuple(j - source.c if 0 <= j - source.c < panel.random else -1 for j, _, _ in panel.lags)
    return fitted_null.PanelNull(x, scales, units, sample, source, spacing, panel.periods, lagged), _meaning(
        names, scales
    )


def _places(data: ModelData, units: Groups) -> Array:
    """Each row's period, for serial errors. Labels of no known order still leave their gaps."""
    if data.periods is None:
        return units.position
    return data.whole_places if data.is_ordered else data.periods.grid[data.extra["time"]]


def _scales(x: Array, noise: float) -> Array:
    """One coefficient varies in its own units. Several vary so that each moves the index by h errors' worth."""
    return np.ones(1) if len(x) == 1 else noise / np.where(np.ptp(x, axis=1) > 0, x.std(axis=1), np.abs(x[:, 0]))


def _meaning(names: tuple[str, ...], scales: Array) -> str:
    if len(names) == 1:
        return f"h is the standard deviation of the coefficient of {names[0]}"
    return "the standard deviations are " + ", ".join(
        f"{scale:.3g} h for {name}" for name, scale in zip(names, scales, strict=True)
    )
