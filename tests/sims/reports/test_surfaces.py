"""Response surfaces, on a law whose quantiles are known and on the paper's design."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sims
from calpha import CalphaError
from sims.plugin import Design
from tests.sims.known import Drawn

pytestmark = pytest.mark.usefixtures("sim")
SIZES = [20, 30, 50, 100, 200, 500]
run = partial(sims.run, levels=0.05, n_jobs=1, cache=None)


@dataclass(frozen=True, kw_only=True)
class Squares(Design):
    """A standardised χ²(N), plus 1/T. With a ``jump`` at N = 50, no smooth formula holds."""

    N: int = 100
    T: int = 10**9
    jump: float = 0.0

    def sampler(self, fixed):
        shift = self.h + 1 / self.T + self.jump * (self.N == 50)
        return lambda rng, size: Drawn((rng.chisquare(self.N, size) - self.N) / np.sqrt(2 * self.N) + shift)


def exact(N):
    return (stats.chi2(N).isf(0.05) - N) / np.sqrt(2 * N)


def of_squares(replications=5000, seed=0, **grid):
    return run(design=Squares(), grid={"N": SIZES, **grid}, replications=replications, seed=seed)


def test_over_many_seeds_an_n_that_was_left_out_is_predicted_within_its_error_and_the_fit_passes():
    surfaces = [of_squares(seed=seed).surface("z") for seed in range(100)]
    predicted = pd.concat(surface.predict(N=[25, 70]) for surface in surfaces)
    z = (predicted.critical_value - exact(predicted.N)) / predicted.se
    assert (z.abs() < 1.96).groupby(predicted.N).mean().min() >= 0.9
    assert z.std() > 0.7  # so the errors are not merely wide
    assert sum(surface.pvalue < 0.05 for surface in surfaces) <= 10


def test_in_the_papers_design_the_prediction_is_what_a_run_at_that_n_finds():
    study = partial(run, "study=surfaces", "dgp=slopes_normal", "dgp.fixed_design=false", tests=["calpha"])
    predicted = study(grid={"N": SIZES}, replications=10_000).surface("calpha").predict(N=40)
    found = study(grid={"N": [40]}, replications=40_000, critical="size_corrected").table
    error = np.hypot(predicted.se.item(), (found.critical_upper - found.critical_lower).item() / 3.92)
    assert predicted.critical_value.item() == pytest.approx(found.critical_value.item(), abs=3 * error)


def test_a_surface_over_two_axes_is_the_sum_of_its_tables_terms():
    surface = of_squares(T=[5, 10, 20, 50], replications=20_000).surface("z", over=["N", "T"])
    predicted = surface.predict(N=70, T=7)
    assert predicted.critical_value.item() == pytest.approx(exact(70) + 1 / 7, abs=3 * predicted.se.item())
    by_hand = 0
    for term, coefficient in zip(surface.table.term, surface.table.coefficient, strict=True):
        factors = [] if term == "constant" else [factor.split("^") for factor in term.split()]
        by_hand += coefficient * np.prod([{"N": 70, "T": 7}[axis] ** float(power) for axis, power in factors])
    assert by_hand == pytest.approx(predicted.critical_value.item())


def test_each_value_of_another_axis_has_its_own_formula():
    predicted = of_squares(T=[2, 50]).surface("z").predict(N=70)
    assert predicted["T"].tolist() == [2, 50]
    assert predicted.critical_value.tolist() == pytest.approx(exact(70) + 1 / predicted["T"], abs=0.06)


@pytest.mark.parametrize("N", [10, 2000])
def test_a_size_outside_the_range_is_warned_of(N):
    with pytest.warns(UserWarning, match=f"N = {N} is outside the range that was simulated, 20 to 500"):
        of_squares().surface("z").predict(N=N)


def test_a_formula_that_misses_the_values_fails_its_test_and_says_so():
    surface = of_squares(jump=[0.4]).surface("z")
    assert surface.pvalue < 0.001
    with pytest.warns(UserWarning, match="fits poorly"):
        surface.predict(N=70)


def test_stored_results_give_the_same_surface_and_the_report_holds_it(tmp_path):
    results = run("study=surfaces", "dgp=poisson_sqrt", grid={"N": SIZES}, replications=1000, out=tmp_path)
    table = results.surface("second_moment").table
    pd.testing.assert_frame_equal(sims.load(tmp_path).surface("second_moment").table, table)
    printed = pd.read_csv(tmp_path / "results/surfaces_surfaces.csv").query("test == 'second_moment'")
    assert printed[table.term].iloc[0].tolist() == pytest.approx(table.coefficient.tolist(), abs=1e-4)
    assert "1/√N" in (tmp_path / "results/surfaces_surfaces.md").read_text()


@pytest.mark.parametrize(
    ("study", "asked", "message"),
    [
        ({"grid": {"N": [20]}}, {}, "single N"),
        ({"critical": "asymptotic"}, {}, "needs simulated values"),
        ({"paired": ["N"]}, {}, "independent cells"),
        ({}, {"over": "h"}, "axis of a surface"),
        ({}, {"level": 0.01}, "0.01"),
        ({}, {"test": "other"}, "other"),
    ],
)
def test_cells_that_give_no_surface_are_refused(study, asked, message):
    results = run(design=Squares(), replications=500, **{"grid": {"N": SIZES}, **study})
    with pytest.raises(CalphaError, match=message):
        results.surface(**{"test": "z", **asked})


@pytest.mark.parametrize("sizes", [{}, {"N": 0}, {"N": "many"}, {"N": 50, "T": 5}])
def test_a_prediction_needs_a_positive_number_for_each_axis(sizes):
    with pytest.raises(CalphaError, match="N"):
        of_squares(replications=500).surface("z").predict(**sizes)
