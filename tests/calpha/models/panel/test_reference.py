"""The test on real data, against R and statsmodels."""

import pytest

import calpha
from tests.datasets import load
from tests.helpers import statistics
from tests.reference_values import PANEL


def close(expected):
    return pytest.approx(expected, rel=1e-7, abs=0)


@pytest.mark.parametrize(("name", "case"), PANEL.items(), ids=PANEL)
def test_panel(name, case):
    result = calpha.panel_slope_test(case["formula"], load(name), entity=case["entity"], time="year")
    assert {test: statistics(result)[test] for test in case["statistics"]} == close(case["statistics"])
    assert {test: result.tests[test].df for test in case["df"]} == case["df"]
    assert result.coefficients == close(case["coefficients"])


def test_unit_slopes_and_the_mean_group_match_plm():
    """plm 2.6-2: pvcm(inv ~ value + capital, Grunfeld, model = "within") and pmg(..., model = "mg")."""
    result = calpha.panel_slope_test("inv ~ value + capital", load("grunfeld"), entity="firm", time="year")
    own = result.units.loc[[1, 10], ["value", "capital", "se(value)", "se(capital)"]].to_numpy().ravel()
    assert own == pytest.approx(
        [
            0.11928083254448,
            0.371444807272,
            0.0258341694655,
            0.0370728241434,
            0.00457343229181,
            0.437369189813,
            0.0271607858559,
            0.0795889059051,
        ],
        rel=1e-8,
    )
    assert result.mean_group == pytest.approx({"value": 0.0912851104039, "capital": 0.2052635408984}, rel=1e-8)
