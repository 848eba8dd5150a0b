"""The command line: overrides, refusals and folders."""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import calpha
from sims.config.composition import CONF

SMALL = ["study=panel_table", "study.grid.N=[20]", "study.grid.T=[10]", "replications=200", "study.figure=''"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("replicatons=10", "did you mean 'replications'"),
        ("study.levles=[0.1]", "did you mean 'study.levels'"),
        ("+colour=red", "colour"),
        ("study=poison", "did you mean 'poisson'"),
        ("replications=many", "many"),
        ("levels=[0.05", "cannot parse"),
        ("levels=[1.5]", "between 0 and 1"),
        ("seed=-1", "seed"),
        ("n_jobs=0", "n_jobs"),
        ("backend=dask", "backend.address"),
        ("study=panel_table study.grid.T=[3]", r"T must exceed k \+ 1 = 3"),
        ("study=panel_table study.grid.N=[2.5]", "whole number"),
        ("study=panel_table study.grid.N=[]", "no values"),
        ("study=panel_table study.grid.erors=[t]", "did you mean 'errors'"),
        ("study=panel_table study.grid.errors=[skew]", "did you mean 'skewed'"),
        ("study=panel_table study.tests=[calfa]", "did you mean 'calpha'"),
        ("study=panel_table study.dgps.panel_normal.N=7", "write study.grid.N=7"),
        ("study=panel_table dgp=binomial study.grid.errors=[t]", "unknown grid axis 'errors'"),
        ("study=panel_table dgp._target_=nowhere.Design", "cannot load"),
        ("study=poisson study.grid.h=[0.4]", "negative Poisson mean; the largest h that works is"),
        ("study=critical_values replications=200", "too few .* level 0.01: it needs at least 368"),
        ("replications=100000000", "limit"),
        ("study=panel_table study.grid.N=[100000000]", "memory limit"),
        ("study=panel_table study.grid.h=${linspace:0,1,1000}", "16,000 cells"),
        ("redraw=true", "no results"),
        ("redraw=true replications=7", "cannot honour replications=7"),
        ("seed=1,2", "type: calpha-sim --multirun n_jobs=1 seed=1,2"),
        ("study=poisson dgp.intercpt=1", "did you mean 'intercept'"),
        ("study=poisson dgp.intercept=1,2", r"type: study.grid.intercept=\[1,2\]"),
        ("study=poisson study.tests=[calpha_as_printed]", "two random slopes"),
        ("study=from_data", "dgp.model=poisson"),
        ("study.resamples=1e9", "limit"),
    ],
)
def test_an_impossible_run_gets_one_line_before_any_work(sim, overrides, message):
    assert re.fullmatch(f"calpha-sim: .*{message}.*\n", sim(*overrides.split(), status=2))
    assert not list(Path().iterdir())


def test_the_largest_h_that_the_message_names_works(sim):
    run = ["study=poisson", "dgp=poisson_sqrt", "replications=100", "study.figure=''", "out=."]
    largest = float(re.search(r"works is ([\d.]+\d)", sim(*run, "study.grid.h=[5]", status=2))[1])
    sim(*run, f"study.grid.h=[{largest}]")
    assert pd.read_csv("results/poisson.csv").failed.max() == 0
    sim(*run, f"study.grid.h=[{largest * 1.002}]", status=2)


def test_changed_runs_get_folders_of_their_own(sim):
    sim(*SMALL)
    sim(*SMALL)
    sim(*SMALL, "seed=1,2", "--multirun")
    tables = {path.read_bytes() for path in Path("outputs").rglob("panel_table.csv")}
    assert (len(list(Path("outputs").rglob("report.html"))), len(tables)) == (4, 3)
    assert not Path("results").exists()


def test_a_study_from_a_config_dir(sim):
    Path("mine/study").mkdir(parents=True)
    Path("mine/study/short.yaml").write_text(
        "defaults: [panel_table, _self_]\ngrid: {N: [10], T: [5]}\nreport: power\n"
    )
    sim("study=short", "replications=100", "out=.", "--config-dir", "mine")
    assert set(pd.read_csv("results/short.csv")["T"]) == {5}
    assert "calpha-sim --config-dir mine study=short replications=100<" in Path("results/report.html").read_text()


@pytest.mark.parametrize("dgp", [path.stem for path in (CONF / "dgp").glob("*.yaml")])
def test_every_design_runs_with_every_kind_of_critical_value(sim, dgp):
    sim(
        "study=families",
        "study.tests=null",
        f"dgp={dgp}",
        "study.grid.N=[30]",
        "study.grid.h=[0,0.02]",
        "replications=100",
        "study.critical=[asymptotic,size_corrected,bootstrap]",
        "study.overlay=true",
        "study.figure=''",
        "out=.",
    )
    table = pd.read_csv("results/families.csv")
    assert table.groupby("critical").rate.count().to_dict() == dict.fromkeys(table.critical, len(table) / 3)
    assert table.query("h == 0").rate.max() < 0.25


def test_the_wheel_works_in_an_empty_folder(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=CONF.parent, check=True
    )
    subprocess.run([sys.executable, "-m", "zipfile", "-e", next(tmp_path.glob("*.whl")), tmp_path / "site"], check=True)
    start = "import sys; sys.path.insert(0, 'site'); import sims.app as a, sims.api; "
    start += "print(sims.api.composition.CONF); sys.exit(a.main())"
    run = subprocess.run(
        [sys.executable, "-c", start, *SMALL, "study.grid.T=[20]", "study.grid.N=[30]", "n_jobs=1", "out=."],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert str(Path("site", "sims", "conf")) in run.stdout
    assert "0.053" in (tmp_path / "results/table1_comparison.md").read_text()


def test_overrides_as_a_newcomer_types_them_in_a_dry_run(sim):
    sim("study=table1", "N=200", "study.grid.T=50,100", "replications=1e3", "dry_run=true")
    assert sim.printed.splitlines()[:2] == [
        "panel_table: 4 cells of 1,000 replications; 0 of 6 blocks are in the cache, and 6 to compute",
        "  panel_normal, N=200, T=50, h=0.0",
    ]
    assert not list(Path().iterdir())
    sim(*SMALL, "dgp.x_sd=2", "out=.")
    assert '"x_sd": 2.0' in Path("results/panel_table.json").read_text()
    sim(*SMALL, "dgp.x_sd=2", "dry_run=true")
    assert "3 of 3 blocks are in the cache" in sim.printed
    sim("--version")
    assert calpha.__version__ in sim.printed


def test_other_results_of_a_study_are_kept(sim):
    sim(*SMALL, "out=.")
    first = Path("results/panel_table.csv").read_bytes()
    assert "kept" not in sim(*SMALL, "out=.")
    kept = re.search(r"kept in (\S+)", sim(*SMALL, "seed=1", "out=."))[1]
    assert Path(kept, "results/panel_table.csv").read_bytes() == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("replicatons: 10", "did you mean 'replications'"),
        ("grid: {erors: [t]}", "did you mean 'errors'"),
        ("replications: many", "replications.*many"),
        ("grid: {N: [1,", "line"),
    ],
)
def test_a_mistake_in_a_users_study_names_the_file_and_the_key(sim, text, message):
    Path("mine/study").mkdir(parents=True)
    Path("mine/study/bad.yaml").write_text(f"defaults: [panel_table, _self_]\n{text}\n")
    assert re.fullmatch(f".*bad.yaml.*{message}.*\n", sim("--config-dir", "mine", "study=bad", status=2))


def test_flat_curves_point_to_the_automatic_grid(sim):
    run = [
        "study=figure1",
        "dgp=poisson_multiplicative",
        "dgp.intercept=1",
        "N=100",
        "replications=400",
        "study.figure=''",
    ]
    assert "study.grid.h=auto" in sim(*run)
    assert "auto" not in sim(*run, "study.grid.h=auto", "out=.")
    assert pd.read_csv("results/poisson.csv").rate.max() > 0.9


def test_a_multirun_goes_on_after_a_failure(sim):
    error = sim(*SMALL, "study.grid.T=3,10", "--multirun", "out=m", "hydra.job.chdir=true", status=2)
    assert re.search(r"1 of 2 jobs failed:\n  job 0 .*T must exceed", error)
    assert Path(sim.printed.split()[-1]) == Path("m/1/results/report.html")
    assert Path("m/1/results/report.html").exists()


def test_the_closing_line_is_right_where_hydra_changes_folder(sim):
    sim(*SMALL, "hydra.job.chdir=true", "hydra.run.dir=elsewhere")
    assert Path(sim.printed.split()[-1]).exists()


def test_jobs_of_the_joblib_launcher_share_one_folder(sim):
    sim(*SMALL, "seed=1,2", "--multirun", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    (folder,) = Path("outputs").iterdir()
    assert sorted(path.parts[-3] for path in folder.rglob("panel_table.csv")) == ["0", "1"]
