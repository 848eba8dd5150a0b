"""Both commands on a machine that is short of something: space, a temporary folder, processes, a reader."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import sims
from calpha.cli import main
from tests.datasets import load

ROOT = Path(__file__).parents[1]
STUDY = ["study=table1", "N=20", "T=10", "replications=2000", "study.figure=''"]
TEST = ["poisson", "data.csv", "breaks ~ wool"]
COMMANDS = {"calpha": ["-m", "calpha"], "calpha-sim": [ROOT / "run.py"]}


@pytest.fixture(autouse=True)
def _data(sim):
    load("warpbreaks").to_csv("data.csv", index=False)


def command(program, *arguments, environment=(), **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONDONTWRITEBYTECODE": "1"} | dict(environment)
    return subprocess.run([sys.executable, *COMMANDS[program], *arguments], env=environment, text=True, **options)


def table(folder):
    return Path(folder, "results/panel_table.csv").read_bytes()


@pytest.mark.parametrize("plot", ["data.svg", "./link.svg", "data"])
def test_a_plot_never_goes_over_the_data(plot, capsys):
    source = Path("data.png" if plot == "data" else "data.svg")  # a file is read by its content, whatever its name
    content = Path("data.csv").rename(source).read_bytes()
    Path("link.svg").symlink_to(source)
    assert main(["poisson", str(source), "breaks ~ wool", "--plot", plot]) == 2
    assert "--plot would overwrite" in capsys.readouterr().err
    assert source.read_bytes() == content


def test_a_failed_plot_leaves_the_earlier_one(monkeypatch, capsys):
    assert main([*TEST, "--plot", "plot.svg"]) == 0
    before = {path: path.read_bytes() for path in Path().iterdir()}

    def half_drawn(figure, path, **options):
        Path(path).write_text("<svg")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Figure, "savefig", half_drawn)
    assert main([*TEST, "--plot", "plot.svg"]) == 2
    assert capsys.readouterr().err.endswith("cannot write the plot to plot.svg: No space left on device\n")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_pgf_without_tex():
    Path("plot.pgf").write_text("earlier")
    run = command("calpha", *TEST, "--plot", "plot.pgf", environment={"PATH": ""})
    assert (run.returncode, "Traceback" in run.stderr) == (2, False)
    assert "cannot write the plot to plot.pgf" in run.stderr
    assert Path("plot.pgf").read_text() == "earlier"


@pytest.mark.parametrize(
    ("program", "arguments", "files"),
    [
        ("calpha", [*TEST, "--save-data", "rows.csv", "--plot", "plot.png"], ["rows.csv", "plot.png"]),
        ("calpha-sim", [*STUDY, "n_jobs=1", "out=."], ["results/panel_table.csv", "results/report.html"]),
    ],
)
@pytest.mark.parametrize("screen", ["closed pipe", "full disk"])
def test_files_are_written_though_nothing_can_be_printed(program, arguments, files, screen):
    if screen == "closed pipe":
        reader, writer = os.pipe()
        os.close(reader)
        assert command(program, *arguments, stdout=writer, stderr=writer).returncode == 0
        os.close(writer)
    elif not Path("/dev/full").exists():
        pytest.skip("only Linux has a device that is always full")
    else:
        with Path("/dev/full").open("w") as full:
            run = command(program, *arguments, stdout=full)
        assert run.returncode == 2
        assert run.stderr.endswith(f"{program}: cannot print the output: No space left on device\n")
    assert all(Path(file).exists() for file in files)


@pytest.fixture
def home(tmp_path_factory, monkeypatch):
    folder = tmp_path_factory.mktemp("home")
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(folder))
    yield folder
    assert not Path("~").exists()


@pytest.mark.parametrize(
    ("overrides", "made"),
    [
        ("out=~/mine cache=~/blocks", ["mine/results", "blocks"]),
        ("out='~/mine'", ["mine/results"]),
        ("hydra.run.dir=~/mine", ["mine/results"]),
        ("-m seed=1,2 out=~/mine", ["mine/multirun.yaml", "mine/1/results"]),
        ("-m seed=1,2 hydra.sweep.dir=~/mine", ["mine/multirun.yaml", "mine/1/results"]),
        ("-m seed=1,2 --config-dir=~/conf --config-name=at_home", ["mine/multirun.yaml", "mine/1/results", "blocks"]),
        ("--config-dir=~/conf --config-name=for_hydra", ["one/results"]),
        ("-m seed=1,2 --config-dir=~/conf --config-name=for_hydra", ["many/multirun.yaml", "many/1/results"]),
    ],
)
def test_a_tilde_is_the_home_folder(sim, home, overrides, made):
    (home / "conf").mkdir()
    (home / "conf/at_home.yaml").write_text("defaults: [config, _self_]\nout: ~/mine\ncache: ~/blocks\n")
    hydras = "hydra: {run: {dir: ~/one}, sweep: {dir: ~/many}}"
    (home / "conf/for_hydra.yaml").write_text(f"defaults: [config, _self_]\n{hydras}\n")
    sim(*STUDY, *overrides.split())
    assert all((home / name).exists() for name in made)


def test_so_it_is_from_python_and_for_the_tests(home):
    Path("data.csv").rename(home / "data.csv")
    design = sims.FromData("poisson", "breaks ~ wool", "~/data.csv")
    options = {"grid": {"h": [0]}, "replications": 100, "n_jobs": 1}
    sims.run("study.figure=''", design=design, cache="~/blocks", out="~/a", **options).save("~/b")
    assert sims.load("~/a").table.equals(sims.load("~/b").table)
    assert main(["poisson", "~/data.csv", "breaks ~ wool", "--plot=~/plot.png", "--save-data=~/rows.csv"]) == 0
    assert {"a", "b", "blocks", "plot.png", "rows.csv"} <= {path.name for path in home.iterdir()}


def test_a_study_needs_no_temporary_folder(sim, monkeypatch):
    sim(*STUDY, "cache=null", "out=usual")
    monkeypatch.setattr(tempfile, "tempdir", str(Path("missing").absolute()))
    sim(*STUDY, "cache=null", "n_jobs=2", "out=without")
    assert table("without") == table("usual")


def test_a_stata_file_does_and_says_so(monkeypatch, capsys):
    load("warpbreaks").to_stata("data.dta")
    monkeypatch.setattr(tempfile, "tempdir", str(Path("missing").absolute()))
    assert main(["poisson", "data.dta", "breaks ~ wool"]) == 2
    assert "temporary folder" in capsys.readouterr().err


def test_joblib_without_processes(sim):
    sim(*STUDY, "cache=null", "out=usual")
    run = command("calpha-sim", *STUDY, "n_jobs=2", "out=without", environment={"JOBLIB_MULTIPROCESSING": "0"})
    assert (run.returncode, "one process does the work" in run.stderr) == (0, True)
    assert table("without") == table("usual")


@pytest.mark.parametrize("most_bytes", [0, 3000])
@pytest.mark.parametrize(
    ("program", "arguments"),
    [
        ("calpha", [*TEST, "--plot", "plot.png"]),
        ("calpha-sim", [*STUDY, "n_jobs=2", "out=."]),
        ("calpha-sim", [*STUDY, "n_jobs=2", "out=.", "cache=null"]),
        ("calpha-sim", [*STUDY, "n_jobs=1", "-m", "seed=1,2", "cache=null"]),
    ],
)
def test_a_disk_that_takes_no_more_gets_one_line(program, arguments, most_bytes):
    resource = pytest.importorskip("resource")
    run = command(program, *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes,) * 2))
    assert (run.returncode, "Traceback" in run.stderr) == (2, False), run.stderr
    assert "File too large" in run.stderr
    assert not list(Path().rglob("*.partial"))
