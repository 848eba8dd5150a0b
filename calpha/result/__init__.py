"""The one result type."""

import json
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calpha.display.blocks import as_html, as_text
from calpha.errors import CalphaError
from calpha.numerics.linalg import Array
from calpha.result import printed, verdict
from calpha.result.call import Invocation
from calpha.result.parts import Component, Detail, Heterogeneity, Outcome, Slopes, Wording
from calpha.result.pictures import Reference
from calpha.result.verdict import Objection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Component", "Outcome", "Result"]


@dataclass(frozen=True, repr=False)
class Result:
    """What every test returns. It prints its answer first, and renders in a notebook.

    Attributes
    ----------
    title, null, alternative : str
        The test and its hypotheses, in words.
    assumes : str
        What the p-value rests on.
    tests : mapping of str to Outcome
        Each test's ``statistic``, ``pvalue``, ``distribution``, 5% ``critical_value``, ``asymptotic_pvalue``,
        ``n_resamples``, and ``df`` or ``weights``. The first is the headline.
    nobs, ngroups : int or None
        The observations and the groups that were tested. With frequency weights, ``nobs`` is their sum.
    dropped_by_reason : mapping of str to int
        The rows left out.
    coefficients : mapping of str to float
        The fit under the null; in a panel, the weighted fixed effects estimate.
    warnings, notes : tuple of str
        Where the data contradict what is assumed, and what was done to the data.
    simulation_error : float or None
        The standard error that a simulated information adds to the statistic.
    formula : str or None
        As it was typed.

    Notes
    -----
    With one random coefficient the statistic is a z, and large positive values reject. With several it is the T of the
    paper's equation (1). Regressions and panels report T even for one slope, to compare with their two-sided tests.

    If a failed check could alone explain the p-value, the printed result begins "No verdict" and gives the call to
    run instead. Every number is still there, so a program should read ``warnings`` or ``to_dict()["verdict"]`` too.

    To see which coefficient varies, read the intervals in ``components``, and not each one's z: one random coefficient
    raises the z of the others too. A pickled result opens only in the release that made it; ``to_json`` is for keeping.

    Examples
    --------
    >>> import calpha
    >>> accidents = {"count": [0, 1, 2, 3, 4, 5], "workers": [447, 132, 42, 21, 3, 2]}
    >>> result = calpha.poisson_test("count ~ 1", accidents, weights="workers")
    >>> round(result.statistic, 2), round(result.components[0].sd, 2)
    (8.72, 1.02)
    >>> round(result.tests["dean_lawless"].statistic, 2)
    8.75
    """

    title: str
    null: str
    alternative: str
    assumes: str
    tests: Mapping[str, Outcome]
    nobs: int | None = None
    ngroups: int | None = None
    dropped_by_reason: Mapping[str, int] = field(default_factory=dict)
    coefficients: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    simulation_error: float | None = None
    _heterogeneity: Heterogeneity | None = field(default=None, compare=False)
    formula: str | None = None
    _wording: Wording | None = field(default=None, compare=False)
    _detail: Detail | None = field(default=None, compare=False)
    _null: Array | None = field(default=None, compare=False)  # the headline statistic in each resample
    _read_as: Mapping[str, str] = field(default_factory=dict, compare=False)
    _data: Callable[[], pd.DataFrame] | None = field(default=None, compare=False)
    _seed: Any = field(default=None, compare=False)
    _objections: tuple[Objection, ...] = field(default=(), compare=False)
    _detectable: Callable[[], str] | None = field(default=None, compare=False)
    _call: Invocation | None = field(default=None, compare=False)

    @property
    def statistic(self) -> float:
        """The headline test's statistic."""
        return next(iter(self.tests.values())).statistic

    @property
    def pvalue(self) -> float:
        """The headline test's p-value."""
        return next(iter(self.tests.values())).pvalue

    @property
    def dropped(self) -> int:
        """The number of rows left out."""
        return sum(self.dropped_by_reason.values())

    @property
    def seed(self) -> Any:
        """The seed of the resamples, also when none was given: ``rng=result.seed`` repeats them.

        It is None if nothing was drawn. For a Generator, it is a copy of that as it stood before the test.
        """
        return deepcopy(self._seed)

    @cached_property
    def data(self) -> pd.DataFrame:
        """The rows as they were read: one for each row of the input, under its index.

        The columns are those that the model uses and the formula's expressions of them, such as ``lag(x)``.
        ``left_out`` holds the reason why a row was not tested, and is missing where it was.
        """
        if self._data is None:
            raise CalphaError("this test reads no table, so it has no rows to show")
        return self._data()

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """Each variance and covariance, strongest first: its ``name``, ``z``, ``sd`` and 95% ``interval``."""
        if self._heterogeneity is None or self._detail is None:
            return ()
        with np.errstate(all="ignore"):
            spreads = self._detail.spreads(self._heterogeneity)
        return self._heterogeneity.components([spread.checked() for spread in spreads])

    @cached_property
    def _no_proof(self) -> str:
        """What to say when the test does not reject."""
        return self._detectable() if self._detectable else f"{verdict.NO_PROOF}."

    @cached_property
    def _slopes(self) -> Slopes | None:
        return self._detail.slopes() if self._detail else None

    @property
    def units(self) -> pd.DataFrame:
        """A row for each unit, group or row, under the user's labels.

        ``score_share`` and ``information_share`` each sum to 1. A panel adds each unit's own slope under the
        regressor's name, and its standard error under ``se(name)``; both are NaN where it has none. ``mixture=True``
        adds the unit's ``factor`` on its fitted mean or odds, and ``rare_chance``, the chance that it belongs to a
        rare group.
        """
        if self._detail is None or self._heterogeneity is None:
            raise CalphaError("this test has no units to list")
        frame = self._detail.shares()
        if self._slopes:
            for j, name in enumerate(self._heterogeneity.names):
                frame[name] = self._slopes.estimates[:, j]
                frame[f"se({name})"] = self._slopes.errors[:, j]
        has_numbered_groups = self.ngroups and frame.index.dtype.kind in "iuf"  # which were sorted as text
        return frame.sort_index() if has_numbered_groups else frame

    @property
    def mean_group(self) -> dict[str, float]:
        """In a panel, the mean of the units' own slopes (Pesaran and Smith 1995). Otherwise empty."""
        if not (self._slopes and self._heterogeneity):
            return {}
        return dict(zip(self._heterogeneity.names, self._slopes.known.mean(axis=0).tolist(), strict=True))

    def plot(self) -> "Figure":
        """The model's diagnostic pictures, and the statistic against its resamples where there are any."""
        from calpha.result import plots

        name, test = next(iter(self.tests.items()))
        with np.errstate(all="ignore"):
            pictures = self._detail.pictures(self._heterogeneity) if self._detail and self._heterogeneity else []
        pictures += self._detail.more_pictures() if self._detail else []
        if self._null is not None or not pictures:
            weights = test.weights
            if test.df:  # a χ² law is a mixture with all its weight on one component
                weights = (0.0,) * test.df + (1.0,)
            two_sided = "two-sided" in test.distribution
            observed = abs(test.statistic) if two_sided else test.statistic
            pictures.append(Reference(name, observed, self._null, weights, two_sided))
        title = f"{self.formula or self.title} ({verdict.pvalue_in_words(test)})"
        return plots.figure(f"No verdict: {title}" if self._objections else title, pictures)

    def to_frame(self) -> pd.DataFrame:
        """A row for each test."""
        rows = [asdict(outcome) for outcome in self.tests.values()]
        return pd.DataFrame(rows, index=pd.Index(list(self.tests), name="test")).drop(columns="weights")

    def to_dict(self) -> dict[str, Any]:
        """Everything but ``units`` and ``data``, in plain types."""
        sentence, call = self._verdict()
        return {
            "title": self.title,
            "formula": self.formula,
            "verdict": " ".join([sentence, *map(str.strip, call)]),
            "null": self.null,
            "alternative": self.alternative,
            "assumes": self.assumes,
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "nobs": self.nobs,
            "ngroups": self.ngroups,
            "dropped": self.dropped,
            "dropped_by_reason": dict(self.dropped_by_reason),
            "read_as": dict(self._read_as),
            "seed": self._seed if isinstance(self._seed, int) else None,
            "tests": {name: asdict(outcome) for name, outcome in self.tests.items()},
            "components": [asdict(component) for component in self.components],
            "coefficients": dict(self.coefficients),
            "mean_group": self.mean_group,
            "simulation_error": self.simulation_error,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def to_json(self) -> str:
        """``to_dict`` as JSON."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def _verdict(self) -> tuple[str, list[str]]:
        """The answer, and where it is withheld, the lines of the call that would give one."""
        name, test = next(iter(self.tests.items()))
        if not self._objections:
            return verdict.answer(name, test, self._wording, len(self.warnings)), []
        assert self._call is not None
        if self._objections[-1].changes is None:
            return verdict.no_answer(name, test, self._objections), []
        changes: dict[str, Any] = {}
        for objection in self._objections:
            changes |= objection.changes or {}
        call = self._call.changed(changes, self._objections[-1].function)
        return verdict.no_answer(name, test, self._objections), call

    def __repr__(self) -> str:
        return as_text(list(printed.blocks(self)))

    def _repr_html_(self) -> str:
        return as_html(list(printed.blocks(self)))
