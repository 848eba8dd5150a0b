"""The one result type."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from calpha.errors import CalphaError, listing
from calpha.numerics.linalg import Array
from calpha.result.display import Block, as_html, as_text
from calpha.result.parts import LEVEL, Component, Detail, Heterogeneity, Outcome, Slopes, Spread, Wording
from calpha.result.pictures import Reference

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["Component", "Outcome", "Result"]
MOST_SHOWN = 10  # coefficients in a printed table


@dataclass(frozen=True, repr=False)
class Result:
    """What every test returns. It prints its answer first, and renders in a notebook.

    Attributes
    ----------
    tests : mapping of str to Outcome
        Each test's ``statistic``, ``pvalue``, ``distribution``, 5% ``critical_value``, ``asymptotic_pvalue``,
        ``n_resamples``, and ``df`` or ``weights``. The first is the headline.
    nobs, ngroups : int or None
        With frequency weights, ``nobs`` is their sum.
    dropped_by_reason : mapping of str to int
        The rows left out.
    coefficients : mapping of str to float
        The fit under the null; in a panel, the weighted fixed effects estimate.
    assumes : str
        What the p-value rests on.
    warnings, notes : tuple of str
        Where the data contradict that, and what was done to the data.
    formula : str or None
        As it was typed.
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
    _problem: Any = field(default=None, compare=False)  # what was tested, for a simulation on the same design

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_problem": None}  # it may hold a user's function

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

    @cached_property
    def components(self) -> tuple[Component, ...]:
        """Each variance and covariance, strongest first: its ``name``, ``z``, ``sd`` and 95% ``interval``."""
        found = self._heterogeneity
        if found is None:
            return ()
        with np.errstate(all="ignore"):
            spreads = self._detail.spreads(found) if self._detail else [Spread()] * len(found.names)
        return found.components(
            [one if np.isfinite([one.sd or 0, *(one.interval or ())]).all() else Spread() for one in spreads]
        )

    @cached_property
    def _slopes(self) -> Slopes | None:
        return self._detail.slopes() if self._detail else None

    @property
    def units(self) -> pd.DataFrame:
        """A row for each unit, group or row, under the user's labels.

        ``score_share`` and ``information_share`` each sum to 1. A panel adds each unit's own slope under the
        regressor's name, and its standard error under ``se(name)``.
        """
        if self._detail is None or self._heterogeneity is None:
            raise CalphaError("this test has no units to list")
        frame = self._detail.shares()
        for j, name in enumerate(self._heterogeneity.names if self._slopes else ()):
            assert self._slopes is not None
            frame[name], frame[f"se({name})"] = self._slopes.estimates[:, j], self._slopes.errors[:, j]
        return frame.sort_index() if self.ngroups and frame.index.dtype.kind in "iuf" else frame

    @property
    def mean_group(self) -> dict[str, float]:
        """In a panel, the mean of the units' own slopes (Pesaran and Smith 1995). Otherwise empty."""
        if not (self._slopes and self._heterogeneity):
            return {}
        return dict(zip(self._heterogeneity.names, self._slopes.estimates.mean(axis=0).tolist(), strict=True))

    def plot(self) -> "Figure":
        """The model's diagnostic pictures, and the statistic against its resamples where there are any."""
        from calpha.result import plots

        name, test = next(iter(self.tests.items()))
        with np.errstate(all="ignore"):
            pictures = self._detail.pictures(self._heterogeneity) if self._detail and self._heterogeneity else []
        if self._null is not None or not pictures:
            weights = test.weights or ((0.0,) * test.df + (1.0,) if test.df else None)
            pictures.append(Reference(name, test.statistic, self._null, weights))
        return plots.figure(f"{self.formula or self.title} ({_p(self.pvalue)})", pictures)

    def to_frame(self) -> pd.DataFrame:
        """A row for each test."""
        rows = [asdict(outcome) for outcome in self.tests.values()]
        return pd.DataFrame(rows, index=pd.Index(list(self.tests), name="test")).drop(columns="weights")

    def to_dict(self) -> dict[str, Any]:
        """Everything but ``units``, in plain types."""
        return {
            "title": self.title,
            "formula": self.formula,
            "verdict": self._verdict(),
            "null": self.null,
            "alternative": self.alternative,
            "assumes": self.assumes,
            "statistic": self.statistic,
            "pvalue": self.pvalue,
            "nobs": self.nobs,
            "ngroups": self.ngroups,
            "dropped": self.dropped,
            "dropped_by_reason": dict(self.dropped_by_reason),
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

    def _verdict(self) -> str:
        name, words = next(iter(self.tests)), self._wording
        found, sought = (words.found, words.sought) if words else ("the null is rejected", "the null is false")
        said = found if self.pvalue <= LEVEL else f"no evidence at the 5% level that {sought}"
        caution = f", but see the warning{'s' * (len(self.warnings) > 1)}" * bool(self.warnings)
        return f"{said[0].upper()}{said[1:]} ({name} = {self.statistic:.2f}, {_p(self.pvalue)}){caution}."

    def _next_step(self) -> list[str]:
        if self.pvalue <= LEVEL:
            return [f"Next: {self._wording.remedy}."] if self._wording and self._wording.remedy else []
        if self._heterogeneity is None:
            return []
        sizes = listing((f"{sd:.2g} in {name}" for name, sd in self._heterogeneity.detectable().items()), 4)
        seen = f": for 80% power these data would need a standard deviation of about {sizes}" * bool(sizes)
        return [f"That is no proof of homogeneity{seen}."]

    def _blocks(self) -> Iterator[Block]:
        shape = [self.formula] if self.formula else []
        if self.nobs is not None:
            groups = f" in {self.ngroups:,} groups" if self.ngroups else ""
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.dropped_by_reason.items())
            shape.append(f"{self.nobs:,} observations{groups}. Rows dropped: {reasons or 'none'}.")
        yield Block("title", [self.title, *shape])
        yield Block("answer", [self._verdict(), *self._next_step()])
        if self.warnings:
            yield Block("warning", [f"Warning: {text}." for text in self.warnings])
        if sized := [one for one in self.components if one.sd is not None][:MOST_SHOWN]:
            ranges = ["{:.3g} to {:.3g}".format(*one.interval) if one.interval else "-" for one in sized]
            rows = [(one.name, f"{one.sd:.3g}", text) for one, text in zip(sized, ranges, strict=True)]
            yield Block("plain", table=[("heterogeneity in", "implied sd", "95% interval"), *rows])
        if self._slopes:
            errors = self._slopes.estimates.std(axis=0, ddof=1) / np.sqrt(len(self._slopes.estimates))
            means = zip(self.mean_group.items(), errors[:MOST_SHOWN], strict=False)
            slopes = [
                (name, f"{self.coefficients[name]:.4g}", f"{mean:.4g}", f"{se:.4g}") for (name, mean), se in means
            ]
            yield Block("plain", table=[("slope", "pooled", "mean group", "its s.e."), *slopes])
        yield Block(
            "quiet", table=[("test", "statistic", "reference", "5% crit.", "p-value"), *map(_row, self.tests.items())]
        )
        terms = [f"H0: {self.null}", f"H1: {self.alternative}", f"The p-value assumes {self.assumes}."]
        yield Block("quiet", [*terms, *(f"Note: {note}." for note in self.notes)])

    def __repr__(self) -> str:
        return as_text(list(self._blocks()))

    def _repr_html_(self) -> str:
        return as_html(list(self._blocks()))


def _p(pvalue: float) -> str:
    return f"p = {pvalue:.2g}" if pvalue > 1e-300 else "p < 1e-300"


def _row(entry: tuple[str, Outcome]) -> tuple[str, ...]:
    name, test = entry
    statistic = f"{test.statistic:.4f}" if abs(test.statistic) < 1e4 else f"{test.statistic:.3e}"
    critical = (
        "-" if test.critical_value is None else f"{test.critical_value:.{3 if test.critical_value < 1e4 else 0}f}"
    )
    reference = (
        "resampled" + ", two-sided" * ("two-sided" in test.distribution) if test.n_resamples else test.distribution
    )
    return name, statistic, reference, critical, f"{test.pvalue:.3g}" if test.pvalue > 1e-300 else "<1e-300"
