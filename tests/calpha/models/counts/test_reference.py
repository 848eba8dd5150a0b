"""The test on real data, against R and statsmodels."""

import pytest

import calpha
from tests.datasets import load
from tests.helpers import statistics
from tests.reference_values import POISSON


def close(expected):
    return pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize(("name", "case"), POISSON.items(), ids=POISSON)
def test_poisson(name, case):
    result = calpha.poisson_test(case["formula"], load(name), exposure=case["exposure"])
    assert {test: statistics(result)[test] for test in case["statistics"]} == close(case["statistics"])
    assert result.coefficients == close(case["coefficients"])
    assert (result.nobs, result.statistic) == (case["nobs"], result.tests["second_moment"].statistic)
