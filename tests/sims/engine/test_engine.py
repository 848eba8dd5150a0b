"""Seeding, the cache, failures and workers."""

import errno
import os
import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from sims.config.composition import CONF
from sims.engine import backends, blocks, fingerprint

RUN = ["study=panel_table", "study.grid.N=[20]", "study.grid.T=[10]", "replications=2000", "study.figure=''"]
LONG = [*RUN, "study.grid.N=[100]", "replications=25000"]
LONG_BLOCKS = 75  # how many blocks that run computes
OWN = [
    "study=panel_curves",
    "dgp._target_=my_design.Mine",
    "study.grid.h=[0,1]",
    "replications=1000",
    "study.figure=''",
    "out=.",
]
DESIGN = """
from dataclasses import dataclass
import numpy as np
import my_helper
from sims.plugin import Design, PoissonSample, Regressors

@dataclass(frozen=True, kw_only=True)
class Mine(Design):
    tests = ("second_moment",)

    def sampler(self, fixed):
        X = Regressors(np.ones((1, self.N)))
        return lambda rng, size: PoissonSample(1.0 * rng.poisson(my_helper.mean(self.h), (size, self.N)), X)
"""


def table(folder):
    return Path(folder, "results/panel_table.csv").read_bytes()


def computed(error):
    return int(re.search(r"(\d+) blocks to compute", error)[1])


def write_design(mean):
    Path("my_design.py").write_text(DESIGN)
    Path("my_helper.py").write_text(f"def mean(h):\n    return {mean}\n")


def dying_in_a_worker():
    return f"__import__('os')._exit(1) if h and __import__('os').getpid() != {os.getpid()} else 3"


def start(*overrides):
    command = [sys.executable, CONF.parent / "run.py", *overrides]
    # A shell's background job ignores Ctrl-C, and so would its children. With a handler set, they do not.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True)
    finally:
        signal.signal(signal.SIGINT, before)


def wait_for_blocks(count, process):
    while len(list(Path(".calpha-cache").glob("*.block"))) < count:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)


def test_a_cell_does_not_depend_on_its_neighbours_and_only_new_blocks_are_computed(sim):
    assert computed(sim(*RUN, "out=a")) == 6
    assert (
        computed(sim(*RUN, "study.grid.N=[30,20]", "study.grid.h=[0.15,0.1,0.0]", "levels=[0.05,0.1]", "out=b")) == 10
    )
    assert set(table("a").splitlines()) < set(table("b").splitlines())
    assert computed(sim(*RUN, "replications=2500", "out=c")) == 3
    sim(*RUN, "replications=2500", "cache=null", "out=d")
    assert table("c") == table("d")
    sim(*RUN, "study.critical=[bootstrap,asymptotic,size_corrected]", "out=e")
    assert set(table("a").splitlines()) < set(table("e").splitlines())


def test_size_corrected_critical_values_come_from_draws_of_their_own(sim):
    sim(*RUN, "out=.")
    sizes = pd.read_csv("results/panel_table.csv").query("h == 0 and critical == 'size_corrected'")
    assert (abs(sizes.rate - 0.05) > 0.001).any()  # judged by its own draws, a cell would be within 1/2000
    assert (abs(sizes.rate - 0.05) < 3.5 * sizes.mcse).all()


def test_stale_and_damaged_blocks_are_not_reused(sim, monkeypatch):
    sim(*RUN, "out=a")
    cut, flipped, swapped, source, *_ = Path(".calpha-cache").glob("*.block")
    cut.write_bytes(cut.read_bytes()[:100])
    flipped.write_bytes(flipped.read_bytes()[:-1] + b"\xff")
    swapped.write_bytes(source.read_bytes())
    assert computed(sim(*RUN, "out=b")) == 3
    assert table("a") == table("b")
    assert computed(sim(*RUN, "seed=1")) == computed(sim(*RUN, "study.grid.x_sd=1")) == 6
    with monkeypatch.context() as patch:
        patch.setattr(np, "__version__", "99")
        fingerprint.own_code.cache_clear()
        assert computed(sim(*RUN)) == 6
    fingerprint.own_code.cache_clear()


def test_an_edit_to_a_users_helper_is_noticed(sim):
    write_design("3")
    assert (computed(sim(*OWN)), computed(sim(*OWN))) == (3, 0)
    write_design("4")
    assert computed(sim(*OWN)) == 3


def test_a_worker_with_other_code_is_refused(sim, monkeypatch):
    monkeypatch.setattr(blocks, "own_code", lambda: "something else")
    assert "restart the workers" in sim(*RUN, status=2)


def test_failed_replications_are_counted_and_reported(sim):
    write_design("0.01")  # all 100 counts are zero with the chance 1/e
    assert "replications and" in sim(*OWN)
    rows = pd.read_csv("results/panel_curves.csv")
    assert rows.failed.between(310, 430).all()
    assert rows.query("critical == 'size_corrected'").failed_reference.between(310, 430).all()
    assert 'class="failed"' in Path("results/report.html").read_text()


@pytest.mark.parametrize(("mean", "place"), [("1 / (1 - h)", r"block 0 .*h=1.0"), ("1 / h", "pilot block .*h=0.0")])
def test_an_error_names_its_block_and_can_be_replayed(sim, mean, place):
    write_design(mean)
    error = sim(*OWN, status=2).splitlines()[-1]
    assert re.search(f"{place}.*ZeroDivisionError", error)
    with pytest.raises(ZeroDivisionError):
        sim(*OWN, error.split()[-1])


def test_a_full_disk_or_an_unwritable_folder_leaves_earlier_results_whole(sim, monkeypatch):
    sim(*RUN, "out=.")
    before = {path: path.read_bytes() for path in Path("results").iterdir()}
    assert "cannot write to results/panel_table.csv" in sim(*RUN, "out=results/panel_table.csv", status=2)
    write = Path.write_bytes

    def fill_up(path, content):
        write(path, content[:10])
        if ".json" in path.name:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert "No space left" in sim(*RUN, "seed=1", "cache=null", "out=.", status=2)
    assert {path: path.read_bytes() for path in Path("results").iterdir()} == before


def test_interrupted_and_simultaneous_runs_give_the_bytes_of_an_unbroken_one(sim):
    sim(*LONG, "cache=null", "out=whole")
    with start(*LONG, "n_jobs=2", "out=broken") as process:
        wait_for_blocks(3, process)
        os.killpg(process.pid, signal.SIGINT)
        error = process.communicate(timeout=60)[1]  # returns only when no worker holds the pipe
        assert (process.returncode, "Traceback" in error) == (130, False)
        assert error.endswith("the same command resumes\n")
    with start(*LONG, "n_jobs=2", "out=broken") as process:
        wait_for_blocks(20, process)
        process.kill()
        process.communicate(timeout=60)  # returns only when the orphaned workers have let go of the pipe
    assert not Path("broken/results/panel_table.csv").exists()
    for process in [start(*LONG, f"n_jobs={n}") for n in (2, 3)]:
        assert computed(process.communicate()[1]) <= LONG_BLOCKS - 20
    assert [table(folder) for folder in Path("outputs").iterdir()] == [table("whole")] * 2


@contextmanager
def cluster_of(count):
    """Its workers run in another folder, so they cannot import what a test writes."""
    with ExitStack() as stack:
        cluster = stack.enter_context(LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0"))
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--nthreads=1"]
        command += ["--host=127.0.0.1", "--no-nanny", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        workers = [stack.enter_context(subprocess.Popen(command, cwd=CONF.parent)) for _ in range(count)]
        for worker in workers:
            stack.callback(worker.kill)
        stack.enter_context(Client(cluster, set_as_default=False)).wait_for_workers(count, timeout=60)
        yield ["backend=dask", f"backend.address={cluster.scheduler_address}"], workers


def test_dask_gives_the_same_bytes_though_a_worker_is_killed(sim):
    sim(*LONG, "cache=null", "out=local")
    with cluster_of(2) as (backend, workers), start(*LONG, *backend, "out=dask") as process:
        wait_for_blocks(5, process)
        workers[0].kill()
        assert len(list(Path(".calpha-cache").glob("*.block"))) < LONG_BLOCKS
        error = process.communicate(timeout=120)[1]
        assert process.returncode == 0, error
    assert table("dask") == table("local")


def test_dask_workers_get_the_users_modules_and_their_death_ends_the_run(sim, monkeypatch):
    monkeypatch.setattr(backends, "WITHOUT_WORKERS", 2)
    with cluster_of(1) as (backend, _):
        write_design("3")
        assert computed(sim(*OWN, *backend)) == 3
        write_design(dying_in_a_worker())
        assert "workers died near the cell" in sim(*OWN, *backend, status=2)


def test_a_local_worker_that_dies_ends_the_run(sim):
    write_design(dying_in_a_worker())
    assert "a worker died" in sim(*OWN, "n_jobs=2", status=2)


def test_what_a_design_logs_in_a_worker_is_kept(sim):
    write_design("__import__('logging').getLogger('mine').info('drew at h = %s', h) or 3")
    sim(*OWN, "n_jobs=2")
    assert "mine: drew at h = 1.0" in Path("run.log").read_text()


def test_an_edit_to_a_helper_in_an_installed_package_is_noticed(sim):
    site = Path("site-packages").absolute()
    (site / "my_package").mkdir(parents=True)
    sys.path.append(str(site))
    Path("my_design.py").write_text(DESIGN)
    Path("my_helper.py").write_text("import my_package\ndef mean(h):\n    return my_package.mean()\n")
    counts = []
    for mean in (3, 3, 4):
        (site / "my_package/__init__.py").write_text(f"def mean():\n    return {mean}\n")
        counts.append(computed(sim(*OWN)))
    assert counts == [3, 0, 3]
