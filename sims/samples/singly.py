"""A batch whose data sets are drawn one at a time, each from a random stream of its own."""

from collections.abc import Callable

import numpy as np

from calpha.core.sample import Sample
from calpha.errors import CalphaError, one_line
from sims.samples.built import Built, detached, stacked
from sims.samples.pieces import DataSetError

STATE_WORDS = 4  # of 64 bits, in an SFC64 generator


def drawn_singly(draw_one: Callable[[np.random.Generator], Sample], rng: np.random.Generator, size: int) -> Sample:
    """However many numbers one data set takes, the next ones are the same. Setting a state costs less than seeding."""
    states = rng.bit_generator.random_raw((size, STATE_WORDS))
    own_rng = np.random.Generator(np.random.SFC64(states[0]))
    samples = []
    for member, state in enumerate(states):
        own_rng.bit_generator.state = {
            "bit_generator": "SFC64",
            "state": {"state": state},
            "has_uint32": 0,
            "uinteger": 0,
        }
        try:
            samples.append(detached(_one_data_set(draw_one(own_rng))))
        except CalphaError as error:
            raise DataSetError(str(error), member) from error
        except (Exception, SystemExit) as error:  # a user's function may raise anything
            raise DataSetError(f"{type(error).__name__}: {one_line(error)}", member) from error
    return stacked(samples)


def _one_data_set(sample: object) -> Sample:
    if not isinstance(sample, Sample):
        raise CalphaError(f"a design must return a sample, as panel_sample(y, x) is, and not {type(sample).__name__}")
    if isinstance(sample, Built) and sample.count > 1:
        shapes = ", ".join(f"{name} {array.shape}" for name, array in sample.arrays.items())
        raise CalphaError(f"it must return one data set, but arrays of the shapes {shapes} are {sample.count}")
    return sample
