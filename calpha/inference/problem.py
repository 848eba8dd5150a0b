"""What a model hands to the shared code: its data, its sample and its words."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from calpha.core.combination import Combination
from calpha.core.distributions import Statistic
from calpha.core.sample import Sample
from calpha.data.model_data import ModelData
from calpha.inference.findings import NOTHING, Findings
from calpha.inference.resampling import Resampling
from calpha.numerics.linalg import Array
from calpha.result.parts import Detail, Heterogeneity, Wording
from calpha.simulation.null import FittedNull


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """What a study on the user's own design needs of a model.

    Attributes
    ----------
    null
        Draws the data sets.
    meaning_of_h
        A sentence for the report.
    data, arrays, switches, kind
        With the sample's tests, these name the study's random streams: the rows as they were read, any further
        numbers that the draws depend on, the options that change the statistic, and a word for the test. By default
        that is the name of the sample's class.
    more_tests
        Tests that a study may ask for, besides those that the result resamples.
    shown
        The tests that a study reports unless told otherwise. By default those of the result.
    """

    null: FittedNull
    meaning_of_h: str
    data: ModelData
    arrays: Sequence[Array] = ()
    switches: Mapping[str, object] = field(default_factory=dict)
    kind: str | None = None
    more_tests: Sequence[str] = ()
    shown: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A user's data as a batch of one, with all that its result needs besides the statistics.

    Attributes
    ----------
    tests
        Those of the ``sample`` to report, headline first. One without a limit law is resampled even if the others
        are not.
    simulation
        Called only for a study on these data, or to say what the test would have detected.
    asymptotic_only
        Further statistics, which are never resampled.
    combine
        Two tests that are also joined into one, when resampling.
    unknown_power
        Why a result should not simulate what it would have detected. It completes "The test's power".
    """

    data: ModelData
    sample: Sample
    tests: Sequence[str]
    resampling: Resampling
    wording: Wording
    coefficients: Mapping[str, float]
    heterogeneity: Heterogeneity
    detail: Detail
    simulation: Callable[[], Simulation]
    asymptotic_only: Mapping[str, Statistic] = field(default_factory=dict)
    combine: Combination | None = None
    findings: Findings = NOTHING
    unknown_power: str = ""
