"""A study as the engine sees it: checked, typed and frozen."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from calpha.core.distributions import Statistic
from calpha.files import with_home
from sims.designs import Design
from sims.designs.estimators import Estimate
from sims.designs.handling import varied
from sims.designs.values import as_label

CRITICAL = ("asymptotic", "size_corrected", "bootstrap", "corrected")
EXHIBITS = {"poisson": "Figure 1", "breusch_pagan": "Figure 2", "panel_table": "Table 1", "panel_curves": "Figure 3"}
BOUND, POINT_OPTIMAL = "power_bound", "point_optimal"
ENVELOPES = (BOUND, POINT_OPTIMAL)  # names in `tests` that know the alternative, and so are no rivals
TELLING_POWER = 0.5  # where tests differ most
PERFORMANCE = ("bias", "rmse", "coverage")
ESTIMATE_COLUMNS = (
    *("estimator", "truth", "bias", "bias_mcse", "rmse", "rmse_mcse", "coverage", "coverage_mcse"),
    *("replications", "failed", "failed_interval"),
)
UserTest = Callable[..., Statistic]
Estimator = Callable[..., Estimate]


@dataclass(frozen=True)
class Cell:
    """One design, with its values in the table's columns: N, T, h, and the ``gridded`` parameters.

    It shares its random numbers with the cells that differ from it only in the ``paired`` axes. If their batches would
    not keep in step, it is drawn ``singly``.
    """

    dgp: str
    design: Design
    axes: Mapping[str, Any]
    gridded: tuple[str, ...] = ()
    automatic: bool = False  # whether a pilot is still to choose the values of h
    paired: tuple[str, ...] = ()
    singly: bool = False

    def at(self, h: float) -> "Cell":
        return replace(self, design=varied(self.design, h=h), axes={**self.axes, "h": h}, automatic=False)

    @property
    def curve(self) -> tuple[str, ...]:
        """What the cells of one curve share."""
        return self.dgp, *(as_label(value) for axis, value in self.axes.items() if axis != "h")

    def __str__(self) -> str:
        return ", ".join([self.dgp, *(f"{axis}={value}" for axis, value in self.axes.items())])


@dataclass(frozen=True)
class Study:
    """``config`` is the resolved config, which the manifest records and the reports read.

    ``changed`` holds each setting that differs from the study's default. With ``mcse``, ``replications`` is a ceiling,
    and ``fewest`` is what its critical values need.
    """

    name: str
    cells: tuple[Cell, ...]
    seed: int
    replications: int
    mcse: float | None
    fewest: int
    levels: tuple[float, ...]
    critical: tuple[str, ...]
    resamples: int
    tests: tuple[str, ...] | None
    extra_tests: Mapping[str, UserTest]
    estimators: Mapping[str, Estimator]
    overlay: bool
    config: Mapping[str, Any]
    command: str = ""
    changed: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def axes(self) -> list[str]:
        """Those of any of its cells, with h last."""
        return [*dict.fromkeys(axis for cell in self.cells for axis in cell.axes if axis != "h"), "h"]


def own_column(name: str, axes: Collection[str]) -> str:
    """The name for a column of ours. An axis of that name keeps it, and ours then ends in an underscore."""
    while name in axes:
        name += "_"
    return name


def grids_of(config: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Each of a study's list of grids, laid over its one ``grid``."""
    return [{**config["grid"], **grid} for grid in config.get("grids") or [{}]]


def data_files(config: Mapping[str, Any]) -> list[Path]:
    """Those that a study's designs name as their ``data``."""
    named = [design.get("data") for design in config["dgps"].values()]
    return [with_home(path).absolute() for path in named if isinstance(path, str | PathLike)]
