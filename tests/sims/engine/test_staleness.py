"""After an edit the numbers are new, and without one they come from the cache."""

import builtins
import importlib
import os
import sqlite3
import subprocess
import sys
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd
import pytest
from distributed import LocalCluster
from jupyter_client import KernelManager

import sims
from calpha import CalphaError
from sims.designs.regression import Regression
from tests.sims.notebook import DESIGN, EDITS, computed, notebook

pytestmark = pytest.mark.usefixtures("sim")


@pytest.fixture
def helper():
    """Writes my_helper.py where it can be imported, and forgets the module afterwards."""
    sys.path.insert(0, str(Path.cwd()))
    sys.modules.pop("my_helper", None)

    def write(text):
        Path("my_helper.py").write_text(text)
        importlib.invalidate_caches()

    yield write
    sys.modules.pop("my_helper", None)


@pytest.fixture(scope="module")
def on_dask():
    """The overrides for a live worker with threads. It shares this process, as one in a notebook may."""
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=4, **options) as cluster:
        yield "backend=dask", f"backend.address={cluster.scheduler_address}"


@pytest.mark.parametrize(("cell", "edit"), EDITS.values(), ids=EDITS)
def test_an_edit_gives_new_numbers(cell, edit, capsys):
    variables = notebook(cell)
    before = variables["run"]()
    exec(edit, variables)
    assert variables["simulated_mean"]() == 7
    assert round(before.draws().statistic.mean()) == 3
    assert "not cached" not in capsys.readouterr().err


def test_an_unchanged_script_resumes_in_a_new_process():
    # From Python 3.13 on, the code of an inner class holds its line number, so moving it is an edit.
    cells = [cell for name, (cell, _) in EDITS.items() if name != "inner class"]
    cells = [cell.replace("def mean(", f"def mean_{i}(") for i, cell in enumerate(cells)]
    cells = [cell.replace("mean.value", f"mean_{i}.value") for i, cell in enumerate(cells)]
    everything = " + ".join(f"mean_{i}(rng)" for i in range(len(cells)))
    script = "\n".join([DESIGN, *cells, f"def mean(rng): return {everything}", "run()"])
    messages = ""
    for hash_seed, above in [("1", ""), ("2", "# a comment that moves every line\n")]:
        Path("script.py").write_text(above + script)
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        messages += subprocess.run(
            [sys.executable, "script.py"], env=environment, capture_output=True, text=True
        ).stderr
    assert computed(messages) == [1, 0], messages


@contextmanager
def jupyter_kernel():
    """A function that runs a cell in a new kernel, and returns what it printed."""
    manager = KernelManager(ip="127.0.0.1")
    manager.start_kernel(env=os.environ | {"IPYTHONDIR": "ipython"})
    client = manager.client()
    client.start_channels()

    def run_cell(code):
        printed = []
        reply = client.execute_interactive(
            code, timeout=120, output_hook=lambda message: printed.append(message["content"].get("text", ""))
        )
        assert reply["content"]["status"] == "ok", reply["content"]
        return "".join(printed)

    try:
        client.wait_for_ready(timeout=60)
        yield run_cell
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_a_cell_edited_in_a_jupyter_kernel():
    cell, edit = EDITS["bound method"]
    show = "print(f'<{simulated_mean()}>')"
    with jupyter_kernel() as run_cell:
        printed = [run_cell(code) for code in (DESIGN, cell, show, edit, show, DESIGN, cell, show)]
    assert ("<3>" in printed[2], "<7>" in printed[4], "<3>" in printed[7]) == (True, True, True)
    with jupyter_kernel() as run_cell:
        printed += [run_cell(code) for code in (cell[cell.index("def") :], DESIGN, edit, show)]
    assert "<7>" in printed[-1]
    assert computed("".join(printed)) == [1, 1, 0, 0]


@pytest.mark.parametrize("name", ["global", "bound method", "deleted attribute"])
def test_a_live_dask_worker_sees_an_edit_without_a_cache(on_dask, name):
    cell, edit = EDITS[name]
    variables = notebook(cell)
    sampler = variables["Mine"].sampler
    assert variables["simulated_mean"](*on_dask, cache=None) == 3
    exec(edit, variables)
    assert variables["simulated_mean"](*on_dask, cache=None) == 7
    assert variables["Mine"].sampler is sampler  # unpickling has left the user's class alone


def test_a_threaded_dask_worker_loses_no_log_line(on_dask):
    cell = """
import logging, time
def mean(rng):
    time.sleep(rng.random() / 50)
    logging.getLogger("mine").info("drew")
    return 3
"""
    notebook(cell)["run"](*on_dask, "study.figure=''", replications=40_000, out=".")
    assert Path("run.log").read_text().count("mine: drew") == 40


def test_a_module_imported_inside_a_function_is_sent_as_it_stands_in_memory(helper, capsys):
    helper("MEAN = 3")
    variables = notebook("def mean(rng):\n    from my_helper import MEAN\n    return MEAN")
    assert [variables["simulated_mean"](replications=2000) for _ in range(2)] == [3, 3]
    sys.modules["my_helper"].MEAN = 7
    assert variables["simulated_mean"](replications=2000, n_jobs=2) == 7
    assert computed(capsys.readouterr().err) == [2, 0, 2]


IN_SQLITE = """
import contextlib, sqlite3
def mean(rng):
    with contextlib.closing(sqlite3.connect('mean.db')) as db: return db.execute('select * from t').fetchone()[0]
"""
SELDOM = "def mean(rng): return 3\ndef mean_count(sample): return Statistic(sample.y.mean(axis=1){}, Normal())"


def set_mean(mean, variables, monkeypatch):
    """In every place from which a design might take it."""
    Path("mean.txt").write_text(str(mean))
    with closing(sqlite3.connect("mean.db")) as db, db:
        db.executescript(f"drop table if exists t; create table t as select {mean}")
    pd.DataFrame({"mean": [mean]}).to_parquet("mean.parquet")
    monkeypatch.setenv("MEAN", str(mean))
    monkeypatch.setattr(sys, "argv", ["script.py", str(mean)])
    variables["MEAN"] = mean


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("def mean(rng): return np.loadtxt('mean.txt')", "it reads mean.txt"),
        ("get = np.loadtxt\ndef mean(rng): return get('mean.txt')", "it reads mean.txt"),
        (
            "import pandas as pd\nget = functools.partial(pd.read_csv, header=None)\n"
            "def mean(rng): return get('mean.txt').iat[0, 0]",
            "it reads mean.txt",
        ),
        ("def mean(rng):\n    with open('mean.txt') as f: return float(f.read().strip('w'))", "it reads mean.txt"),
        ("@functools.cache\ndef get(): return np.loadtxt('mean.txt')\ndef mean(rng): return get()", "it reads mean"),
        (IN_SQLITE, "it opens the database mean.db"),
        ("import subprocess\ndef mean(rng): return int(subprocess.check_output(['cat', 'mean.txt']))", "it runs a"),
        ("def mean(rng): return globals()['MEAN']", "a pickled copy of it fails"),
        ("def mean(rng):\n    with LOCK: return MEAN", "some of it cannot be pickled"),
    ],
    ids=["loadtxt", "alias", "partial", "w", "memoised", "sqlite", "program", "globals", "lock"],
)
def test_what_cannot_be_compared_is_computed_again_with_the_reason(cell, reason, capsys, monkeypatch):
    variables = notebook(cell)
    variables["LOCK"] = threading.Lock()
    for mean in (3, 7):
        set_mean(mean, variables, monkeypatch)
        assert variables["simulated_mean"]() == mean
        assert f"mine is not cached, and is computed again each time: {reason}" in capsys.readouterr().err
    assert not list(Path(".calpha-cache").iterdir())


@pytest.mark.parametrize(
    "cell",
    [
        "import sys\ndef mean(rng): return float(sys.argv[1])",
        "import os\ndef mean(rng): return float(os.environ['MEAN'])",
        "import pyarrow.parquet as pq\nget = pq.ParquetFile\n"  # it opens the file in C++, which no hook sees
        "def mean(rng): return next(get('mean.parquet').iter_batches())['mean'][0].as_py()",
    ],
    ids=["argv", "environ", "unseen"],
)
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_what_a_probe_shows_is_part_of_the_key(cell, n_jobs, capsys, monkeypatch):
    variables = notebook(cell)
    for mean in (3, 7, 7, 3):
        set_mean(mean, variables, monkeypatch)
        assert variables["simulated_mean"](replications=2000, n_jobs=n_jobs) == mean
    assert computed(capsys.readouterr().err) == [2, 2, 0, 0]


@pytest.mark.parametrize("source", ["os.getenv('MEAN')", "sys.argv[-1]", "list(sys.argv)[1]"])
def test_so_is_a_setting_that_moves_too_few_data_sets_for_a_probe_to_show(source, monkeypatch):
    added = f" + float({source}) * (np.arange(len(sample.y)) == 500)"
    variables = notebook("import os, sys\n" + SELDOM.format(added))
    statistics = []
    for mean in (3, 7):
        set_mean(mean, variables, monkeypatch)
        statistics.append(variables["run"]().draws().statistic[500])
    assert statistics[1] - statistics[0] == pytest.approx(4)


@pytest.mark.parametrize("source", ["np.loadtxt('mean.txt')", "float(os.getenv('MEAN'))"])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_block_that_reads_what_its_probe_did_not_is_not_kept(source, n_jobs, capsys, monkeypatch):
    cell = SELDOM.format(" + (get() if len(sample.y) > 100 else 0)")
    variables = notebook(f"import os\n@functools.cache\ndef get(): return {source}\n{cell}")
    for mean in (3, 7):
        set_mean(mean, variables, monkeypatch)
        assert variables["simulated_mean"](replications=3000, n_jobs=n_jobs) == 3 + mean
        assert "mine is not cached" in capsys.readouterr().err
    assert not list(Path(".calpha-cache").iterdir())


def test_writing_a_file_and_a_librarys_own_reading_leave_a_design_cached(capsys):
    cell = """
import tempfile, warnings
def mean(rng):
    import colorsys, pandas
    from scipy.stats import qmc
    with open('notes.txt', 'a') as notes, tempfile.TemporaryFile() as scratch: notes.write('drew')
    warnings.warn('drew')
    return 3 + 0 * qmc.Sobol(2, scramble=False).random(1).sum()
"""
    Path("script.py").write_text("\n".join([DESIGN, cell, "run(n_jobs=2, replications=2000)"]))
    said = "".join(subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stderr for _ in "ab")
    assert (computed(said), "not cached" in said) == ([2, 0], False), said


def test_a_run_leaves_what_it_watches_as_it_was():
    before = (type(os.environ), id(sys.argv), builtins.__import__)
    notebook("def mean(rng): return 3")["run"]()
    with pytest.raises(CalphaError):
        notebook("def mean(rng): return 1 / 0")["run"]()
    assert (type(os.environ), id(sys.argv), builtins.__import__) == before


def test_a_file_that_a_design_is_seen_to_read_is_not_written_over():
    Path("results").mkdir()
    Path("results/mine.csv").write_text("3")
    with pytest.raises(CalphaError, match="the study reads"):
        notebook("def mean(rng): return np.loadtxt('results/mine.csv')")["run"](out=".")
    assert Path("results/mine.csv").read_text() == "3"


def test_a_change_to_our_own_design_in_memory_reaches_the_key_and_is_kept_from_workers(monkeypatch):
    def power(n_jobs):
        run = sims.run(design=Regression(N=50, h=1), tests=["calpha"], replications=1000, n_jobs=n_jobs)
        return run.table.rate[0]

    assert power(1) > 0.5
    monkeypatch.setattr(Regression, "true_sd", 0.0)  # which the null does not show
    with pytest.raises(CalphaError, match=r"gives other numbers there.*use n_jobs=1"):
        sims.run(design=Regression(N=50, h=1), tests=["calpha"], replications=2000, n_jobs=2)
    assert power(1) < 0.1


def test_a_design_that_ignores_its_generator_is_reported(capsys):
    notebook(
        "def mean(rng): return 3\ndef mean_count(sample): return Statistic(np.random.rand(len(sample.y)), Normal())"
    )["run"]()
    assert "the seed does not fix its results" in capsys.readouterr().err


def test_a_design_that_pickling_would_change_is_kept_from_workers():
    cell = """
class Scale:
    value = 1
    def __getstate__(self): return {}
SCALE = Scale()
SCALE.value = 2
def mean(rng): return 3
def mean_count(sample): return Statistic(SCALE.value * sample.y.mean(axis=1), Normal())
"""
    variables = notebook(cell)
    assert variables["simulated_mean"]() == 6
    with pytest.raises(CalphaError, match=r"a pickled copy of it gives other numbers.*use n_jobs=1"):
        variables["run"](replications=2000, n_jobs=2)


def test_a_class_made_in_a_function_gives_the_same_numbers_on_a_worker(on_dask):
    variables = notebook(
        "def mean(rng): return 3\ndef made():\n    class Local(Mine): pass\n    return Local\nMine = made()"
    )
    here, there = (variables["run"](*backend, cache=None).draws() for backend in ((), on_dask))
    assert here.equals(there)


def test_a_worker_gets_the_parameters_of_scipys_normal(on_dask):
    variables = notebook("LAW = stats.Normal(mu=7, sigma=0.01)\ndef mean(rng): return LAW.sample(rng=rng)")
    assert variables["simulated_mean"](*on_dask) == 7


def test_a_patched_library_does_not_get_the_numbers_of_the_plain_one(monkeypatch):
    variables = notebook("import statistics\ndef mean(rng): return 3")
    exec("def mean_count(sample): return Statistic(sample.y.mean(axis=1) * statistics.mean([1]), Normal())", variables)
    assert variables["simulated_mean"]() == 3
    monkeypatch.setattr("statistics.mean", lambda values: 2)
    assert variables["simulated_mean"]() == 6


def test_an_installed_package_that_changes_under_a_live_process_is_not_cached(capsys):
    Path("site-packages").mkdir()
    sys.path.append(str(Path("site-packages").absolute()))
    package = Path("site-packages/my_installed.py")
    package.write_text("MEAN = 3")
    variables = notebook("import my_installed\ndef mean(rng): return my_installed.MEAN")
    variables["run"]()
    package.write_text("MEAN = 7  # upgraded")
    variables["run"]()
    assert "my_installed have changed since it was imported" in capsys.readouterr().err
    importlib.reload(variables["my_installed"])
    assert variables["simulated_mean"]() == 7


def test_draws_made_after_an_edit_are_not_kept_under_the_earlier_key():
    cell, edit = EDITS["global"]
    variables = notebook(cell)
    earlier = variables["run"]()
    for block in Path(".calpha-cache").iterdir():
        block.unlink()
    exec(edit, variables)
    earlier.draws()  # every replication rejects at either mean, so the stored rates do not show the edit
    exec(cell, variables)
    assert variables["simulated_mean"]() == 3
