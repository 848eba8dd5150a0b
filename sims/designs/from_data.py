"""A design made of a user's own data."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, get_args

import numpy as np

from calpha import seam
from calpha.core.given import Given
from calpha.core.sample import Sample
from calpha.errors import CalphaError, check_choice
from calpha.models.counts.kernel.poisson import PoissonSample
from calpha.numerics.linalg import Array
from calpha.simulation.laws import Dependence
from calpha.simulation.null import Laws
from sims.designs import r_data
from sims.designs.base import Draw, MixedDesign, NoDensityError, require
from sims.designs.values import as_words
from sims.samples.columns import as_given
from sims.samples.pieces import Piece
from sims.samples.redrawn import Redrawn

OF_A_RARE_GROUP = ("share", "direction")
LAWS = ("h", "mixing", "slopes", "errors", "rho", *OF_A_RARE_GROUP)


def switches() -> list[str]:
    """The tests' options that can be axes of a grid."""
    return list(dict.fromkeys(option.argument for option in seam.options() if option.is_axis))


@dataclass
class Source:
    """A user's data, or their fitted model.

    The cells of a grid share it, so each setting of the switches is prepared only once.
    """

    data: Any
    fit: Any = None
    prepared: dict[str, seam.Prepared] = field(default_factory=dict)

    @staticmethod
    def key(options: Mapping[str, Any]) -> str:
        return repr([options.get(name) for name in (*switches(), *seam.OF_THE_SIZE)])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PreparedDesign(MixedDesign):
    """The fields of a FromData, whose own constructor fills them.

    ``options`` are the test's, and ``laws_given`` the laws that the user set.
    """

    model: str
    formula: str
    options: Mapping[str, Any]
    laws_given: Mapping[str, Any]
    source: Source
    prepared: seam.Prepared
    slopes: Dependence = "independent"
    errors: str = "normal"
    rho: float = 0.5

    def __post_init__(self) -> None:
        check_choice("slopes", self.slopes, get_args(Dependence))
        self.prepared.null.check_errors(self.errors, self.model)
        require(abs(self.rho) < 1, "rho must lie between -1 and 1")
        super().__post_init__()

    @property
    def laws(self) -> dict[str, Any]:
        """The settings that say what is drawn."""
        return {name: getattr(self, name) for name in LAWS if self.mixing == "rare" or name not in OF_A_RARE_GROUP}

    @property
    def numbers(self) -> int:
        return int(self.prepared.null.x.size)

    def sampler(self, fixed: np.random.Generator) -> Draw:
        laws = Laws(h=self.h, mixing=self.law, slopes=self.slopes, errors=self.errors, rho=self.rho)
        return partial(self._draw, laws)

    def _draw(self, laws: Laws, rng: np.random.Generator, size: int) -> Sample:
        drawn = self.prepared.null.draw(laws, rng, size)
        if isinstance(drawn, PoissonSample):  # which is public, so a user's test may rely on getting that class
            return replace(drawn, regressors=self.prepared.columns["x"])
        return Redrawn(self._own_data, [Piece(np.arange(size), drawn)], size, is_resample=False)

    def _own_data(self) -> tuple[Given, list[Piece]]:
        """The user's, as the model's builder would take them."""
        outcome = "time" if self.model == "hazard" else "y"
        given, rows = as_given(self.prepared.columns, outcome, by_period=self.model in ("panel", "location-scale"))
        return given, [Piece(np.arange(1), self.prepared.sample, rows)]

    @property
    def true_sd(self) -> float:
        return self.h * float(self.prepared.null.scales[0])

    def log_likelihood_ratio(self, sample: Sample) -> Array:
        raise NoDensityError("only the stock Poisson, regression and panel designs give theirs, and no fitted model")

    fitted_log_likelihood_ratio = log_likelihood_ratio


class FromData(PreparedDesign):
    """The null model as fitted to the data, on their own regressors, with heterogeneity of strength h added.

    Exposure, groups, censoring, unit variances and an unbalanced shape are kept. Without a grid of h, a pilot
    picks one over which power climbs from the level to about 1.

    Parameters
    ----------
    model : {"poisson", "regression", "location-scale", "panel", "binomial", "hazard", "likelihood"}
        The word that the `calpha` command takes; or "likelihood", for `likelihood_test` on a fit.
    formula : str or fitted model
        As for the test.
    data : frame or path
        Anything that the test takes, or any file that the command reads. A fitted model brings its own.
    **options
        The test's own, such as ``entity``; for a file ``sheet``, ``decimal``, ``encoding``, ``missing``,
        ``not_missing`` and ``time_format``; and the laws ``mixing``, ``share``, ``direction``, ``slopes``,
        ``errors`` and ``rho``. The laws and the test's switches can be axes. So can ``N``, which repeats the rows or
        whole units, or leaves some out, and fits the null to those; ``design_seed`` picks which.

    Notes
    -----
    The critical values hold for these regressors, if the fitted null and the law of ``errors`` are true. Another N
    takes whole copies of the data, and then the first few of one random order. So it supposes that further units are
    like those that you have.

    Examples
    --------
    With twelve counts, the true 5% critical value is well below the asymptotic one:

    >>> import sims
    >>> data = {"y": [2, 0, 3, 1, 4, 2, 7, 5, 6, 9, 14, 11], "x": list(range(12))}
    >>> design = sims.FromData("poisson", "y ~ x", data)
    >>> results = sims.run(design=design, grid={"h": 0}, tests="second_moment", replications=2000, n_jobs=1, cache=None)
    >>> results.table[["critical", "critical_value", "rate"]].round(2)
             critical  critical_value  rate
    0      asymptotic            1.64  0.02
    1  size_corrected            1.23  0.04
    """

    own_options: ClassVar[tuple[str, ...]] = ()  # those that `prepare` takes out before it calls the test

    def __init__(self, model: str, formula: Any, data: Any = None, **options: Any) -> None:
        if model is None or formula is None or (data is None and isinstance(formula, str)):
            raise CalphaError(
                "name the model, the data and the formula: dgp.model=poisson dgp.data=FILE 'dgp.formula=y ~ x'"
            )
        laws = {name: options.pop(name) for name in LAWS if name in options}
        options = {name: value for name, value in options.items() if value is not None}
        for name, least in zip(seam.OF_THE_SIZE, (2, 0), strict=True):
            value = options.get(name, least)
            is_whole = isinstance(value, int | np.integer) and not isinstance(value, bool)
            require(is_whole and value >= least, f"{name} must be a whole number from {least}, not {value!r}")
        source = data if isinstance(data, Source) else Source(data, fit=None if isinstance(formula, str) else formula)
        key = Source.key(options)
        if key not in source.prepared:
            is_copy = source.data is None and source.fit is None
            require(not is_copy, "a copy of a FromData holds no data, so its switches cannot change")
            source.prepared[key] = self.prepare(
                model, formula if source.fit is None else source.fit, source.data, options
            )
        prepared = source.prepared[key]
        if not isinstance(formula, str):
            formula = prepared.about["formula"] or "a fitted model"
        super().__init__(
            N=int(options.get("N", prepared.n)),
            model=model,
            formula=formula,
            options=options,
            laws_given=laws,
            source=source,
            prepared=prepared,
            **laws,
        )

    @staticmethod
    def prepare(model: str, formula: Any, data: Any, options: Mapping[str, Any]) -> seam.Prepared:
        return seam.prepare(model, formula, data, options)

    def options_in_words(self) -> dict[str, Any]:
        """As a manifest can hold them. A column given as an array appears by its type."""
        return {
            name: value if isinstance(value, str | int | float | list) else f"<{as_words(type(value))}>"
            for name, value in self.options.items()
        }

    def arguments(self) -> dict[str, Any]:
        data = self.source.data
        path = os.fspath(data) if isinstance(data, str | os.PathLike) else None
        return {"model": self.model, "formula": self.formula, "data": path, **self.options_in_words()}

    def __getstate__(self) -> dict[str, Any]:
        """A worker gets this cell's arrays alone, and so needs neither the file nor pandas."""
        options = self.options_in_words()
        return {**vars(self), "options": options, "source": Source(None, prepared={Source.key(options): self.prepared})}

    def __repr__(self) -> str:
        return f"FromData({self.model!r}, {self.formula!r}, {self.prepared.about['nobs']:,} observations)"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FromData):
            return False
        return (self.prepared.stream_digest, self.laws) == (other.prepared.stream_digest, other.laws)

    def __hash__(self) -> int:
        return hash((self.prepared.stream_digest, *self.laws.values()))


class RData(FromData):
    """The null model as fitted to one of R's data sets, on its own regressors, with heterogeneity h added."""

    own_options = ("blocks_of", "fit")

    @staticmethod
    def prepare(model: str, formula: Any, data: Any, options: Mapping[str, Any]) -> seam.Prepared:
        """``data`` is "package/name".

        With ``blocks_of``, a column "block" groups that many consecutive rows. ``fit`` names a model of statsmodels
        that is fitted to the formula first.
        """
        of_the_test = {name: value for name, value in options.items() if name not in RData.own_options}
        frame = r_data.load(data)
        if "blocks_of" in options:
            frame = frame.assign(block=np.arange(len(frame)) // options["blocks_of"])
        if "fit" in options:
            return seam.prepare(model, r_data.fitted(options["fit"], formula, frame), None, of_the_test)
        return seam.prepare(model, formula, frame, of_the_test)
