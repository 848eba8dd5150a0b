"""The committed results come from this code, and show what the docs say of them.

A test gets a stored table only through `checked`, which first computes one of its cells again.
"""

import runpy
from dataclasses import replace
from functools import cache
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest
import yaml

from calpha import hazard_test
from sims import pipeline
from sims.config.composition import compose
from sims.config.studies import studies
from sims.designs.from_data import RData
from sims.designs.values import as_label
from sims.reports import caveats, surfaces
from sims.reports.comparison import beside_printed
from sims.storage import store
from sims.storage.folder import Folder
from tests.helpers import MOVED
from tools.evidence import optimality, replication, verdicts

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "results"
VERDICTS = ROOT / "results/checks/verdicts.csv"
# For each study, the design and the axes of a cell that bears on what the tests below say of it.
CELLS = {
    "poisson": ("poisson_sqrt", {"h": 0.15}),
    "breusch_pagan": ("slopes_normal", {"h": 0.25}),
    "panel_table": ("panel_normal", {"N": 30, "T": 20}),
    "panel_curves": ("panel_two_point", {"h": 0.15}),
    "as_printed": ("panel_normal", {"N": 30, "T": 20, "h": 0.15}),
    "one_sided": ("panel_normal", {"slopes": "independent", "N": 30, "T": 50}),
    "fixed_design": ("panel_normal", {"N": 50, "T": 50, "design_seed": 7}),
    "critical_values": ("location_scale", {"N": 30, "T": 10}),
    "location_scale": ("location_scale", {"h": 0.3, "correlated": True}),
    "families": ("hazard_weibull", {"h": 0.3}),
    "psd_cone": ("slopes_normal", {"slopes": "independent", "h": 0.2}),
    "local_power": ("poisson_sqrt", {"slope": 1, "h": 0.06}),
    "optimality_paper": ("panel_normal", {"h": 0.15}),
    "optimality_local": ("two_slopes", {"N": 200}),
    "optimality_losses": ("rare_low", {"h": 0.1286}),
    "bootstrap_size": ("slopes_heavy_tails", {"bootstrap": "permutation"}),
    "robustness": (
        "panel_normal",
        {"T": 30, "errors": "autocorrelated", "bootstrap": "block", "factors": "none", "h": 0},
    ),
    "placebo": ("gasoline", {"errors": "autocorrelated"}),
    "placebo_power": ("sleepstudy", {"h": 3.5}),
    "everyday_size": ("litters", {"errors": "bathtub", "robust": False}),
    "everyday_power": ("deaths", {"h": 0.1}),
    "grouped_size": ("lung_own_baselines", {"robust": True}),
    "most_stringent": ("panel_normal", {"angle": 15}),
    "third_order": ("frontier", {"N": 200, "h": 1}),
    "mixture_size": ("breaks", {}),
    "corrected_size": ("strikes", {}),
    "corrected_paper": ("poisson_sqrt", {"N": 50}),
    "surfaces": ("slopes_normal", {"N": 30}),
}


@cache
def checked(name):
    """The stored study, once today's code and config have given the numbers of its cell."""
    dgp, axes = CELLS[name]
    job = compose([f"study={name}", "n_jobs=1", "cache=null"])
    stored = store.load(RESULTS, name)
    tests = stored.rows(dgp=dgp).test.unique().tolist()
    one_design = replace(job.run.study, dgps={dgp: job.run.study.dgps[dgp]}, tests=tests, x=None)
    (study,) = studies(replace(job, run=replace(job.run, study=one_design)))
    cells = tuple(cell for cell in study.cells if axes.items() <= cell.axes.items())
    assert cells
    fresh = pipeline.simulate([replace(study, cells=cells)], job.run, lambda: None).table

    keys = list(fresh.columns[: fresh.columns.get_loc("critical_value")])
    both = in_words(fresh, keys).merge(in_words(stored.table, keys), on=keys)
    assert len(both) == len(fresh)
    assert both.failed_x.tolist() == both.failed_y.tolist()
    for column, allowed in {"rate": MOVED / study.replications, "mcse": 2e-4, "critical_value": 1e-3}.items():
        np.testing.assert_allclose(both[f"{column}_x"], both[f"{column}_y"], atol=allowed, err_msg=column)
    return stored


def in_words(table, keys):
    return table.assign(**{key: table[key].map(as_label) for key in keys})


def rows(study, query="h >= 0"):
    checked(study)
    found = pd.read_csv(RESULTS / f"{study}.csv").query(query)
    assert len(found)
    return found


def rates(study, query, by):
    return rows(study, query).pivot_table("rate", by, "test")


def test_table_1_is_close_to_the_printed_one():
    gaps = beside_printed(checked("panel_table")).set_index("measure").difference.abs()
    for measure, most, on_average in [("size", 0.02, 0.007), ("power", 0.07, 0.02)]:
        assert (len(gaps[measure]), gaps[measure].max() <= most, gaps[measure].mean() <= on_average) == (48, True, True)


def test_the_optimal_test_leads_in_each_figure():
    first = rates("poisson", "critical == 'size_corrected'", ["dgp", "level"]).idxmax(axis=1)
    assert first.tolist() == ["second_moment"] * 2 + ["second_factorial_moment"] * 2
    for study in ("breusch_pagan", "panel_curves"):
        assert rates(study, "h > 0", ["dgp", "critical"]).idxmax(axis=1).tolist() == ["calpha"] * 4


def test_the_bootstraps_hold_their_size():
    size = rows("bootstrap_size", "h == 0 and critical == 'bootstrap'")
    assert size[size.errors.isna()].rate.between(0.04, 0.06).all()
    worst = size.groupby("dgp").rate.max()
    for dgp, most in {"slopes_heavy_tails": 0.075, "panel_wild": 0.07, "panel_block": 0.08, "panel_cce": 0.08}.items():
        assert worst[dgp] <= most
    power = rows("bootstrap_size", "dgp == 'panel_wild_power' and bootstrap == 'wild'").pivot_table(
        "rate", "h", "critical"
    )
    assert (power.asymptotic - power.bootstrap).max() <= 0.08


def test_the_further_families_have_size_and_power():
    curves = rows("families", "critical == 'bootstrap'").groupby("dgp").rate
    assert curves.first().between(0.035, 0.065).all()
    assert curves.last().min() > 0.99


OPTIMALITY = ("optimality_paper", "optimality_local", "optimality_losses")


@pytest.mark.parametrize("study", OPTIMALITY)
def test_no_test_beats_the_power_bound(study):
    table = rows(study)
    keys = list(table.columns[: table.columns.get_loc("test")])
    both = table.merge(table.query("test == 'power_bound'"), on=keys, suffixes=("", "_of_bound"))
    assert len(both) == len(table)
    assert (both.rate - both.rate_of_bound <= 3 * np.hypot(both.mcse, both.mcse_of_bound)).all()
    assert caveats.beaten(checked(study)).empty


def test_the_mixture_tests_hold_their_size_and_combined_is_near_the_better():
    assert rows("mixture_size", "test != 'calpha'").rate.between(0.04, 0.06).all()
    for study in optimality.CELLS:
        checked(study)
    shortfalls = optimality.shortfalls_of_combined()
    assert (len(shortfalls), shortfalls[shortfalls > 0.06].round(3).tolist()) == (30, [0.065])


@pytest.mark.parametrize("study", store.names(RESULTS))
def test_no_replication_failed(study):
    separated = {"placebo": 1, "mixture_size": 3}.get(study, 0)  # as a resample of sparse binomial data can be
    assert (rows(study).failed.max(), rows(study).failed_reference.max()) == (0, separated)


def test_a_run_in_the_checkout_knows_every_stored_file_as_its_own():
    folder = Folder(ROOT)
    recorded = {name for study in ["", *CELLS] for name in folder.files_of(study) if folder.unedited(name, study)}
    assert recorded == {path.relative_to(ROOT).as_posix() for path in [*RESULTS.glob("*.*"), *ROOT.glob("figures/*")]}


def test_robust_holds_in_every_placebo_cell_that_the_docs_do_not_list():
    size = rows("placebo", "robust and critical == 'bootstrap'")
    listed = size.errors.isin(["falling_variance", "autocorrelated_scaled", "ma1"]) | (size.dgp == "guns_dynamic")
    named = {"crime": ["heteroskedastic"], "produc": ["autocorrelated_heteroskedastic", "uneven_autocorrelation"]}
    for dgp, errors in named.items():
        listed |= (size.dgp == dgp) & size.errors.isin(errors)
    assert size[~listed].rate.max() <= 0.08
    can_be_told = size[~size.errors.isin(["falling_variance", "autocorrelated_scaled"])]
    assert (0.04 <= can_be_told.rate.mean() <= 0.06, can_be_told.groupby("dgp").rate.mean().max() <= 0.1) == (
        True,
        True,
    )


def test_robust_holds_its_level_and_has_power_in_the_everyday_models():
    assert rows("everyday_size", "robust and critical == 'bootstrap'").rate.between(0.035, 0.065).all()
    for _, curve in rows("everyday_power").groupby("dgp").rate:
        assert (curve.is_monotonic_increasing, curve.iloc[-1] > 0.8) == (True, True)


def test_every_size_holds_in_cox_models_beside_a_random_intercept_and_with_crossed_effects():
    size = rows("grouped_size")
    assert (size.dgp.nunique(), size.rate.between(0.035, 0.065).all()) == (19, True)


def test_slopes_beside_a_random_intercept_have_the_power_of_rlrsim():
    study, stored = runpy.run_path(str(ROOT / "tools/rlrt.py")), pd.read_csv(ROOT / "results/checks/rlrt.csv")
    assert list(study["cells"]()) == list(stored.iloc[:, :3].itertuples(index=False, name=None))
    assert study["ours"](*study["drawn"](*stored.iloc[2, :3])) == pytest.approx(stored.calpha[2], abs=MOVED)
    ours, theirs = stored.calpha / stored.replications, stored.rlrt / stored.replications
    assert ours[stored.sd == 0].between(0.035, 0.065).all()
    assert (theirs - ours)[stored.sd > 0].max() <= 0.02


def test_the_most_stringent_test_wins_in_the_middle_and_loses_at_the_edges():
    power = rates("most_stringent", "critical == 'size_corrected'", ["angle", "dgp"])
    lead = power.most_stringent - power.calpha
    assert (lead.loc[22.5:67.5].min() > 0.02, lead.drop(np.arange(15, 76, 7.5)).max() < -0.02) == (True, True)


def test_the_third_order_tests_have_their_size_and_power():
    assert rows("third_order", "h == 0").rate.between(0.035, 0.06).all()
    assert rows("third_order", "h == 2 and N == 1000").rate.min() > 0.99


def test_an_everyday_default_strays_only_under_a_wrong_baseline_which_it_warns_of():
    size = rows("everyday_size", "critical == 'asymptotic'")
    strays = size[~size.rate.between(0.02, 0.08)]
    assert strays[["robust", "baseline", "errors"]].drop_duplicates().values.tolist() == [[False, "weibull", "bathtub"]]
    designs, rng = yaml.safe_load((RESULTS.parent / "conf/designs/everyday.yaml").read_text()), np.random.default_rng(0)
    for design in (designs[name] for name in strays.dgp):
        options = {key: value for key, value in design.items() if key not in ("_target_", "label")}
        drawn = RData(**options, errors="bathtub", h=0).sampler(rng)(rng, 10)
        X, groups = drawn.rows.spells.X.x.T, drawn.groups.codes()
        spells = zip(drawn.rows.spells.time, drawn.rows.spells.event, strict=True)
        warnings = [hazard_test(time, X, event=event, entity=groups).warnings for time, event in spells]
        assert str(warnings).count("do not follow this baseline") >= 8


def test_theorem_4_as_printed_removes_the_bias_against_table_1():
    gaps = beside_printed(checked("as_printed")).groupby(["test", "measure"]).difference
    assert gaps.size().tolist() == [16] * 4
    assert gaps.mean().round(4).tolist() == [0.0151, 0.0059, 0.0021, 0.0001]


def test_a_fixed_design_explains_the_scatter_of_two_tests_but_not_the_level_of_calpha():
    for study in ("fixed_design", "panel_table"):
        checked(study)
    root_mean_squares, _ = replication.scatter()
    assert root_mean_squares.round(1).to_numpy().tolist() == [[1.9, 3.7, 2.0], [1.1, 2.6, 1.1]]  # PY, C(α), IM


def checked_verdicts(design, data):
    """The stored counts, once today's code has given those of one cell."""
    study, stored = runpy.run_path(str(ROOT / "tools/verdicts.py")), pd.read_csv(VERDICTS)
    cells = list(study["cells"]())
    assert [cell[:3] for cell in cells] == list(stored[["kind", "design", "data"]].itertuples(index=False, name=None))
    place = stored.index[(stored.design == design) & (stored.data == data)][0]
    as_a_worker_gets_it = cloudpickle.loads(cloudpickle.dumps(cells[place]))
    assert study["cell"](*as_a_worker_gets_it) == stored.loc[place].to_dict()
    return stored


def test_a_default_call_seldom_asserts_what_is_not_there_and_seldom_withholds_what_is():
    stored = checked_verdicts("counts, random groups", "datasets/discoveries").set_index(["kind", "design", "data"])
    shares = stored.div(stored.replications, axis=0)
    assert shares.loc["well-behaved"].withheld.max() <= 0.01
    assert shares.loc["real"].groupby("design").asserted.mean().max() <= 0.1


def test_robust_seldom_asserts_what_is_not_there_even_where_its_p_value_fails():
    stored = checked_verdicts("journals, falling_variance", "h = 0").query("kind == 'placebo'")
    for _, own in stored.groupby("design"):
        null, strong = own[["rejected", "asserted"]].div(own.replications, axis=0).itertuples(index=False)
        assert null.asserted <= 0.1
        assert strong.asserted > 2 * null.asserted
    checked("placebo")
    at_most = verdicts.asserted_at_most()
    assert (at_most.max() <= 0.1, 0.04 <= at_most.mean() <= 0.06) == (True, True)


def test_the_corrected_sizes_meet_their_targets_but_for_two_cautious_panels():
    for study, designs, misses in [("corrected_size", 22, {"fatalities", "airlines"}), ("corrected_paper", 4, set())]:
        table = rows(study, "critical == 'corrected'")
        assert (table.dgp.nunique(), table.replications.min()) == (designs, 20_000)
        off = pd.concat(
            [
                table.query("level == 0.05 and not 0.04 <= rate <= 0.06"),
                table.query("level == 0.01 and not 0.006 <= rate <= 0.014"),
            ]
        )
        assert (set(off.dgp), (off.rate < off.level).all()) == (misses, True)


def test_the_stored_surfaces_are_those_of_the_stored_cells_and_nearly_all_fit():
    fresh, printed = surfaces.coefficients(checked("surfaces")), pd.read_csv(RESULTS / "surfaces_surfaces.csv")
    numbers = list(printed.columns[printed.columns.get_loc("constant") :])
    np.testing.assert_allclose(fresh[numbers], printed[numbers], atol=2e-4)
    assert (len(printed), (printed["p of the fit"] >= 0.01).sum()) == (24, 22)


def test_the_printed_intervals_and_detectable_sizes_hold():
    study, stored = runpy.run_path(str(ROOT / "tools/claims.py")), pd.read_csv(ROOT / "results/checks/claims.csv")
    assert [cell[:3] for cell in study["cells"]()] == list(stored.iloc[:, :3].itertuples(index=False, name=None))
    fresh = study["cell"]("proportions by group", "cbpp", "interval", 0.4)
    assert fresh in stored.to_dict("records")
    printed = stored[stored.printed >= 50]
    least = (printed.held / printed.printed).groupby(printed.claim).min()
    assert (least["interval"] >= 0.9, least["power"] >= 0.7) == (True, True)
