"""What the answers of a critical value study cost: corrected=True against the default, and solve against a grid."""

import sys
import time
from statistics import median

import numpy as np

from benchmarks.data import MILLION, PANEL, frame
from benchmarks.measure import python, record

ROUNDS, GRID_POINTS = 3, 20
REPLICATIONS = (5000, 10_000)
# The test, its options, the regressors and the periods.
CALLS = {
    "Poisson, 10 regressors": ("poisson_test", {}, 10, 10),
    "Poisson, 3 regressors, by group": ("poisson_test", {"entity": "unit"}, 3, 10),
    "regression, 2 random slopes": ("regression_test", {}, 2, 10),
    "regression, 10 random slopes": ("regression_test", {}, 10, 10),
    "location and scale, 3 regressors": ("location_scale_test", {"entity": "unit"}, 3, 10),
    "panel, 3 random slopes, 10 periods": ("panel_slope_test", PANEL, 3, 10),
    "panel, 10 random slopes, 20 periods": ("panel_slope_test", PANEL, 10, 20),
}
# The overrides, what varies, and its range.
SEARCHES = {
    "Table 1's panel, N": (["study=panel_table", "T=50", "h=0.15"], "N", (20, 500)),
    "Figure 2(b), h": (["study=breusch_pagan", "dgp=slopes_normal"], "h", (0.05, 1)),
}


def corrected_row(name):
    rounds = [[python("-m", "benchmarks.critical", name, flag) for flag in ("", "corrected")] for _ in range(ROUNDS)]
    seconds = [[float(run.output) for run in pair] for pair in rounds]
    default, corrected = map(median, zip(*seconds, strict=True))
    time_ratio = median(second / first for first, second in seconds)
    memory_ratio = median(second.megabytes / first.megabytes for first, second in rounds)
    return [name, f"{default:.2f}", f"{corrected:.2f}", f"{time_ratio:.2f}", f"{memory_ratio:.2f}"]


def search_row(name, replications):
    """The grid's cells have the replications of the search's last two, so that its answer is as precise."""
    import sims

    overrides, vary, between = SEARCHES[name]
    shared = {"tests": ["calpha"], "replications": replications, "n_jobs": 1, "cache": None}
    values = np.linspace(*between, GRID_POINTS).round(0 if vary == "N" else 4)
    sims.run(*overrides, grid={vary: between[0]}, **shared)  # for the imports
    start = time.process_time()
    found = sims.solve(*overrides, vary=vary, between=between, **shared)
    searched = time.process_time()
    table = sims.run(*overrides, grid={vary: values}, **shared).table.query("critical == 'size_corrected'")
    of_search, of_grid = searched - start, time.process_time() - searched
    by_grid = np.interp(0.8, table["rate"].cummax(), table[vary])
    answers = [f"{found.value:g} ({found.low:g} to {found.high:g})", f"{by_grid:.3g}"]
    return [name, f"{replications:,}", *answers, f"{of_search:.1f}", f"{of_grid:.1f}", f"{of_search / of_grid:.2f}"]


def main():
    header = ["call", "default, s", "corrected, s", "ratio", "ratio of memory"]
    record("corrected", header, map(corrected_row, CALLS))
    header = ["search", "replications", "solve", "the grid", "solve, CPU s", "the grid, CPU s", "ratio"]
    rows = (search_row(name, replications) for name in SEARCHES for replications in REPLICATIONS)
    record("solve", header, rows)


if __name__ == "__main__":
    import calpha

    function, options, k, periods = CALLS[sys.argv[1]]
    formula, data = frame(MILLION, k, periods)
    test = getattr(calpha, function)
    start = time.perf_counter()
    test(formula, data, **options, corrected=bool(sys.argv[2]))
    print(time.perf_counter() - start)
