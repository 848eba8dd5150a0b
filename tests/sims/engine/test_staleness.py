"""After an edit the numbers are new, and without one they come from the cache."""

import importlib
import os
import subprocess
import sys
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from distributed import LocalCluster
from jupyter_client import KernelManager

from calpha import CalphaError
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


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("def mean(rng): return np.loadtxt('mean.txt')", "mean uses `loadtxt`"),
        ("def mean(rng): return float(next(open('mean.txt')))", "mean uses `open`"),
        ("import os\ndef mean(rng): return float(os.environ['MEAN'])", "mean uses `environ`"),
        ("def mean(rng): return globals()['MEAN']", "mean uses `globals`"),
        ("def mean(rng):\n    with LOCK: return MEAN", "some of it cannot be pickled"),
    ],
)
def test_what_cannot_be_compared_is_computed_again_with_the_reason(cell, reason, capsys, monkeypatch):
    variables = notebook(cell)
    variables["LOCK"] = threading.Lock()
    for mean in (3, 7):
        Path("mean.txt").write_text(str(mean))
        monkeypatch.setenv("MEAN", str(mean))
        variables["MEAN"] = mean
        assert variables["simulated_mean"]() == mean
        assert f"mine is not cached, and is computed again each time: {reason}" in capsys.readouterr().err
    assert not list(Path(".calpha-cache").iterdir())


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
