"""The one result type, and its forms: text, HTML, a frame and JSON."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from html import escape
from textwrap import fill
from typing import Any

import numpy as np
import pandas as pd

from calpha.core.limit import LimitExperiment
from calpha.numerics.arrays import pairs
from calpha.numerics.linalg import Array

LEVEL = 0.05


@dataclass(frozen=True)
class Outcome:
    """One test. ``critical_value`` is at 5%, and None if there were too few resamples to give one.

    ``df`` is set for a χ² reference, and ``weights``, on 0, 1, ... degrees of freedom, for a χ̄² one.
    ``n_resamples`` is 0 where ``pvalue`` is the asymptotic one.
    """

    statistic: float
    pvalue: float
    distribution: str
    critical_value: float | None
    asymptotic_pvalue: float
    n_resamples: int = 0
    df: int | None = None
    weights: tuple[float, ...] | None = None


@dataclass(frozen=True)
class Component:
    """One variance or covariance: its own z, and for a variance the standard deviation that the score implies."""

    name: str
    z: float
    sd: float | None


@dataclass(frozen=True)
class Heterogeneity:
    """The headline test's limit experiment, from ``n`` independent observations or groups.

    A standard deviation in the experiment, times ``units``, is one in the user's units.
    """

    limit: LimitExperiment
    names: tuple[str, ...]
    n: int
    units: Array | float = 1.0

    @property
    def pairs(self) -> tuple[Array, Array]:
        return pairs(len(self.names), self.limit.shifts.shape[2] > len(self.names))

    def components(self) -> tuple[Component, ...]:
        """The identified variances and covariances, strongest evidence first."""
        shifts, t = self.limit.shifts[0], self.limit.estimate()[0]
        sd = np.sqrt(np.maximum(t[: len(self.names)], 0)) * self.units
        found = []
        for shift, a, b in zip(shifts.T, *self.pairs, strict=True):
            if shift.any():
                z = float(shift @ self.limit.w[0] / np.linalg.norm(shift))
                name = self.names[a] if a == b else f"cov({self.names[a]}, {self.names[b]})"
                found.append(Component(name, z, float(sd[a]) if a == b else None))
        return tuple(sorted(found, key=lambda c: -abs(c.z) if c.sd is None else -c.z))


@dataclass(frozen=True, repr=False)
class Result:
    """What every test returns. ``tests`` maps names to outcomes, and its first entry is the headline.

    ``coefficients`` is the fit under the null. ``components`` says which coefficients drive the statistic.
    ``warnings`` says where the data contradict ``assumes``, and ``notes`` what was done to the data.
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

    @property
    def statistic(self) -> float:
        return next(iter(self.tests.values())).statistic

    @property
    def pvalue(self) -> float:
        return next(iter(self.tests.values())).pvalue

    @property
    def dropped(self) -> int:
        return sum(self.dropped_by_reason.values())

    @property
    def components(self) -> tuple[Component, ...]:
        return self._heterogeneity.components() if self._heterogeneity else ()

    def to_frame(self) -> pd.DataFrame:
        """A row for each test."""
        rows = [asdict(outcome) for outcome in self.tests.values()]
        return pd.DataFrame(rows, index=pd.Index(list(self.tests), name="test")).drop(columns="weights")

    def to_dict(self) -> dict[str, Any]:
        return {
            "title": self.title,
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
            "simulation_error": self.simulation_error,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
        }

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def _sections(self) -> list[list[str] | list[tuple[str, ...]]]:
        """Paragraphs and tables, in the order of printing."""
        head = [f"H0: {self.null}", f"H1: {self.alternative}"]
        if self.nobs is not None:
            groups = f" in {self.ngroups:,} groups" if self.ngroups else ""
            reasons = "; ".join(f"{count:,} {reason}" for reason, count in self.dropped_by_reason.items())
            head.append(f"{self.nobs:,} observations{groups}. Rows dropped: {reasons or 'none'}.")
        tests: list[tuple[str, ...]] = [("test", "statistic", "reference", "5% critical", "p-value")]
        for name, test in self.tests.items():
            critical = "-" if test.critical_value is None else f"{test.critical_value:.3f}"
            pvalue = f"{test.pvalue:.4g}" if test.pvalue > 1e-300 else "<1e-300"
            tests.append((name, f"{test.statistic:.4f}", test.distribution, critical, pvalue))
        drivers: list[tuple[str, ...]] = [
            (c.name, f"{c.z:.2f}", "-" if c.sd is None else f"{c.sd:.4g}") for c in self.components[:10]
        ]
        foot = [f"The p-value assumes {self.assumes}."]
        foot += [f"Note: {note}." for note in self.notes] + [f"Warning: {text}." for text in self.warnings]
        if drivers:
            return [head, tests, [("heterogeneity in", "z", "implied sd"), *drivers], foot]
        return [head, tests, foot]

    def __repr__(self) -> str:
        blocks = [self.title]
        for section in self._sections():
            widths = [max(map(len, column)) for column in zip(*section, strict=False)]
            lines = [
                fill(line, 100, subsequent_indent="  ", break_on_hyphens=False)
                if isinstance(line, str)
                else "  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])])
                for line in section
            ]
            blocks.append("\n".join(lines))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        parts = [f"<h4>{escape(self.title)}</h4>"]
        for section in self._sections():
            if isinstance(section[0], str):
                parts += [f"<p>{escape(str(line))}</p>" for line in section]
            else:
                rows = [
                    "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
                    for tag, row in zip(["th"] + ["td"] * len(section), section, strict=False)
                ]
                parts.append("<table>" + "".join(f"<tr>{row}</tr>" for row in rows) + "</table>")
        # The classes stop a notebook from reading a $ in a column's name as mathematics.
        return '<div class="tex2jax_ignore mathjax_ignore">' + "".join(parts) + "</div>"
