"""A few data sets drawn at the null, which show that a design works, and which tests it has."""

from dataclasses import dataclass

from calpha.core.sample import Sample
from sims.designs.base import Design, require
from sims.engine.drawing import sampler, trial_size
from sims.engine.streams import identity, stream


@dataclass(frozen=True)
class Pilot:
    """``sample`` holds ``size`` data sets."""

    design: Design
    sample: Sample
    size: int


def run_pilot(null: Design, seed: int) -> Pilot:
    """Always the same data sets for one design and seed."""
    size = trial_size(null)
    sample = sampler(null, seed)(stream(seed, identity(null), "pilot"), size)
    require(isinstance(sample, Sample), f"draw must return a Sample, not {type(sample).__name__}")
    return Pilot(null, sample, size)
