"""Studies from Python."""

import logging
import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from matplotlib.figure import Figure
from omegaconf import OmegaConf

import calpha
import sims
from sims.designs.panel import Panel
from sims.plugin import Design, Normal, PoissonSample, Regressors, Statistic

RUN = ["study=panel_curves", "dgp=panel_normal", "N=20", "T=10", "h=[0,0.4,0.8]", "replications=1000"]
PY, IM = "pesaran_yamagata", "information_matrix"


def files(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).glob("*/*")}


def test_python_gives_the_commands_numbers_and_files(sim):
    sim(*RUN, "out=a", "cache=null")
    found = sims.run(*RUN, n_jobs=1)
    assert [path.name for path in Path().iterdir() if path.name != "a"] == [".calpha-cache"]
    stored = pd.read_csv("a/results/panel_curves.csv")
    pd.testing.assert_frame_equal(found.table.drop(columns=["study", "seed"]), stored, check_dtype=False)
    assert files(found.save("b")) == files("a")
    by_design = sims.run(design=Panel(N=20, T=10), grid={"h": np.array([0, 0.4, 0.8])}, replications=1e3, n_jobs=1)
    assert by_design.table.rate.tolist() == stored.rate.tolist()
    assert all(f"{stored.rate[0]:.3f}" in shown for shown in (repr(found), found._repr_html_()))


def test_the_callers_state_is_left_alone(sim):
    Path("mine.yaml").write_text("a: ${linspace:}")
    OmegaConf.register_new_resolver("linspace", lambda: "mine")
    root = logging.getLogger()

    def state():
        return (
            root.level,
            root.handlers.copy(),
            dict(matplotlib.rcParams.copy()),
            sys.path.copy(),
            [*ConfigStore.instance().repo],
        )

    with initialize_config_dir(str(Path.cwd()), version_base="1.3"):
        compose("mine")
        before = state()
        sims.run(*RUN, n_jobs=1, out="a").plot()
        assert (state(), compose("mine").a) == (before, "mine")
    OmegaConf.clear_resolver("linspace")


def test_draws_and_paired_differences_agree_with_the_table(sim):
    sim(*RUN, "out=a", "cache=null")
    found = sims.load("a")
    draws = found.draws()
    rejected = (draws.set_index(["h", "replication", "test"]).pvalue <= 0.05).unstack().astype(float)
    assert rejected.groupby("h").mean().stack().to_dict() == pytest.approx(
        found.table.query("critical == 'asymptotic'").set_index(["h", "test"]).rate.to_dict()
    )
    assert draws[draws.test == PY].statistic.min() < 0
    paired, gaps = (
        found.difference("calpha", IM).query("critical == 'asymptotic'"),
        (rejected.calpha - rejected[IM]).groupby("h"),
    )
    assert paired.difference.tolist() == pytest.approx(gaps.mean().tolist())
    assert paired.mcse.tolist() == pytest.approx((gaps.std(ddof=0) / 1000**0.5).tolist())
    Path("a/results/panel_curves.json").write_text(
        Path("a/results/panel_curves.json").read_text().replace("13020262", "1")
    )
    with pytest.raises(calpha.CalphaError, match="does not give its stored rates"):
        sims.load("a").draws()


def test_the_paired_error_of_size_corrected_rates_matches_their_scatter(sim):
    design = Panel(N=10, T=10, h=0.5)
    runs = [
        sims.run(design=design, seed=seed, replications=1000, critical="size_corrected", n_jobs=1) for seed in range(30)
    ]
    paired = pd.concat([run.difference("calpha", PY) for run in runs])
    assert paired.mcse.mean() == pytest.approx(paired.difference.std(), rel=0.3)


def test_plots(sim):
    found = sims.run(*RUN, n_jobs=1)
    for arguments in [(), ("difference", "calpha", IM), ("qq",)]:
        own = Figure().add_subplot()
        assert found.plot(*arguments, ax=own) is own.figure
        assert len(own.lines) == len(found.plot(*arguments).axes[0].lines) > 1
    qq = found.plot("qq", PY).axes[0].lines[0]
    assert qq.get_ydata() == pytest.approx(qq.get_xdata(), abs=0.35)


def test_a_multirun_loads_as_one(sim):
    sim(*RUN, "study.figure=''", "dgp.x_sd=1,2", "seed=1,2", "--multirun", "out=m")
    assert sims.load("m").table.groupby(["x_sd", "seed"]).size().tolist() == [18] * 4
    assert len(sims.load(Path(__file__).parent / "reports/format_1").table) == 12


def test_a_design_made_in_memory_runs_on_workers_and_its_edits_reach_the_cache(sim, capsys):
    def run(mean, n_jobs):
        @dataclass(frozen=True, kw_only=True)
        class Local(Design):
            @cached_property
            def rate(self):
                return mean

            def sampler(self, fixed):
                X = Regressors(np.ones((1, self.N)))
                return lambda rng, size: PoissonSample(1.0 * rng.poisson(self.rate, (size, self.N)), X)

        def mean_count(sample):
            return Statistic(sample.y.mean(axis=1), Normal())

        found = sims.run(design=Local(), tests=[mean_count], replications=2000, n_jobs=n_jobs)
        return found.draws().statistic.mean().round(1), int(capsys.readouterr().err.split()[0])

    assert [run(3, 2), run(3, 2), run(4, 2)] == [(3, 4), (3, 0), (4, 4)]
    assert not multiprocessing.active_children()


@pytest.mark.parametrize("fixed", [False, True])
def test_a_plug_in_sees_a_panels_rows_and_changes_no_other_number(sim, fixed):
    def from_rows(sample):
        assert sample.units.sum(sample.x * sample.y[:, None]) == pytest.approx(sample.xy)
        assert sample.units.sum(sample.y**2) == pytest.approx(sample.yy)
        return Statistic(sample.y[:, 0] / np.sqrt(1 - 1 / 6), Normal())  # a demeaned N(0, 1) error

    design, options = Panel(N=3, T=6, variance_high=1, fixed_design=fixed), {"replications": 1000, "n_jobs": 1}
    both, alone = (sims.run(design=design, tests=tests, **options) for tests in (["calpha", from_rows], ["calpha"]))
    assert both.table.rate[:2].tolist() == alone.table.rate.tolist()
    assert both.draws().query("test == 'from_rows'").statistic.std() == pytest.approx(1, abs=0.07)


def test_a_run_inside_a_multiprocessing_pool_takes_one_job(sim):
    Path("pooled.py").write_text(
        "import multiprocessing, sims\n"
        f"def rates(n_jobs): return sims.run(*{RUN}, n_jobs=n_jobs, cache=None).table.rate.tolist()\n"
        "if __name__ == '__main__':\n"
        "    with multiprocessing.Pool(1) as pool: print(pool.apply(rates, [2]))\n"
    )
    pooled = subprocess.run([sys.executable, "pooled.py"], capture_output=True, text=True)
    assert pooled.stdout == f"{sims.run(*RUN, n_jobs=1).table.rate.tolist()}\n", pooled.stderr


def test_a_run_inside_a_loop_over_the_callers_own_joblib_generator(sim):
    Path("looped.py").write_text(
        "import time, joblib, sims\n"
        "naps = (joblib.delayed(time.sleep)(0.5) for _ in range(24))\n"
        "for j, _ in enumerate(joblib.Parallel(2, return_as='generator')(naps)):\n"
        f"    if j == 0: print(sims.run(*{RUN}, n_jobs=2, cache=None).table.rate.tolist())\n"
        "print(j)\n"
    )
    looped = subprocess.run([sys.executable, "looped.py"], capture_output=True, text=True, timeout=120)
    assert looped.stdout == f"{sims.run(*RUN, n_jobs=1).table.rate.tolist()}\n23\n", looped.stderr


def test_runs_in_two_threads_at_once(sim):
    def rates(n_jobs):
        return sims.run(*RUN, n_jobs=n_jobs, cache=None).table.rate.tolist()

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(rates, [2, 2])) == [rates(1)] * 2


def test_importing_is_light():
    code = "import sys, sims; assert 'numpy' not in sys.modules; import sims.engine.backends, sims.designs.from_data; "
    assert (
        subprocess.run([sys.executable, "-c", code + "assert not {'pandas', 'hydra'} & set(sys.modules)"]).returncode
        == 0
    )


def test_a_design_that_is_left_out_does_not_hide_what_changed_in_the_others():
    results = sims.run(
        "study=poisson", "~study.dgps.poisson_sqrt", "N=50", "h=0", replications=100, n_jobs=1, cache=None
    )
    changed = " ".join(repr(results).split())
    assert ("left out = poisson_sqrt" in changed, "; N = 50" in changed, "= default" in changed) == (True, True, False)
