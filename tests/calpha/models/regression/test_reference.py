"""The test on real data, against R and statsmodels."""

import pytest

import calpha
from tests.datasets import load
from tests.reference_values import REGRESSION


def close(expected):
    return pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize("form", ["correlated", "independent"])
@pytest.mark.parametrize(("name", "case"), REGRESSION.items(), ids=REGRESSION)
def test_regression(name, case, form):
    options, expected = {"random": case["random"], "correlated": form == "correlated"}, case[form]
    result = calpha.regression_test(case["formula"], load(name), studentize=False, **options)
    lm, cone = result.tests["breusch_pagan"], result.tests["calpha"]
    koenker = calpha.regression_test(case["formula"], load(name), **options).tests["breusch_pagan"]
    assert (lm.statistic, lm.pvalue, lm.df) == close(expected["lm"])
    assert (koenker.statistic, koenker.pvalue) == close(expected["studentized"])
    assert (cone.statistic, cone.pvalue, cone.critical_value) == close(expected["calpha"])
    assert {df: w for df, w in enumerate(cone.weights) if w} == pytest.approx(expected["weights"], abs=1e-9)
    assert result.coefficients == close(case["coefficients"])
