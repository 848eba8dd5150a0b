"""The panel's warnings, and the options that end them."""

import numpy as np
import pytest

import calpha
from sims.designs.panel import Panel
from tests.datasets import load
from tests.helpers import draw


def panel_result(design, seed, **options):
    sample = draw(design, 1, seed)
    unit, period = np.divmod(np.arange(design.N * design.T), design.T)
    return calpha.panel_slope_test(sample.y[0], sample.x[0].T, entity=unit, time=period, **options)


@pytest.mark.parametrize(
    ("errors", "advice", "remedy"),
    [
        ("heteroskedastic", "--bootstrap wild", {"bootstrap": "wild"}),
        ("autocorrelated", "--robust", {"robust": True, "n_resamples": 99}),
        ("common_factor", "--cce", {"cce": True}),
    ],
)
def test_a_panel_warning_names_the_option_that_ends_it(errors, advice, remedy):
    design = Panel(N=50, T=30, errors=errors)
    plain, mended = panel_result(design, 0), panel_result(design, 0, rng=0, **remedy)
    assert advice in " ".join(plain.warnings)
    assert not mended.warnings
    assert mended.pvalue > plain.pvalue


@pytest.mark.parametrize(
    "design", [Panel(N=40, T=8, full=True), Panel(N=40, T=30, h=1, full=True), Panel(N=40, T=20, errors="t")]
)
def test_well_behaved_panels_are_left_in_peace(design):
    assert sum(bool(panel_result(design, seed).warnings) for seed in range(0, 200, 2)) <= 2


def test_ten_firms_are_enough_to_see_grunfelds_autocorrelation():
    result = calpha.panel_slope_test("inv ~ value + capital", load("grunfeld"), entity="firm", time="year")
    assert "autocorrelated" in " ".join(result.warnings)
