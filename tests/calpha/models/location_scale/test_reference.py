"""The test on real data, against R and statsmodels."""

import pytest

import calpha
from tests.datasets import load
from tests.helpers import statistics
from tests.reference_values import LOCATION_SCALE


def close(expected):
    return pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize(("name", "case"), LOCATION_SCALE.items(), ids=LOCATION_SCALE)
def test_location_scale(name, case):
    result = calpha.location_scale_test(case["formula"], load(name), entity=case["entity"])
    assert {test: statistics(result)[test] for test in case["statistics"]} == close(case["statistics"])
    assert {test: result.tests[test].pvalue for test in case["pvalues"]} == close(case["pvalues"])
