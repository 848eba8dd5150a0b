"""The most stringent somewhere most powerful test of §2.5, for a sample that tests variances alone."""

from calpha.core.distributions import Normal, Statistic
from calpha.core.sample import ConeSample, Sample
from sims.samples.pieces import Pieced, kernel_of, scored


def is_all_constrained(sample: Sample) -> bool:
    kernel = scored(kernel_of(sample))
    if isinstance(kernel, ConeSample):
        return kernel.cone.free == 0
    return "calpha" in kernel.tests and kernel.statistic("calpha").reference == Normal()


def most_stringent(sample: Sample) -> Statistic:
    """A sample without a cone has one variance, and then the test is C(α) itself."""
    if isinstance(sample, Pieced):
        return sample.by_piece(most_stringent)
    kernel = scored(sample)
    return kernel.limit.most_stringent() if isinstance(kernel, ConeSample) else kernel.statistic("calpha")
