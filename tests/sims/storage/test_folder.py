"""An output folder that also holds its owner's files: none is lost, and none is left to mislead."""

import base64
import hashlib
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import pytest
from hypothesis import given
from hypothesis import strategies as st

import sims
from sims.config.composition import CONF
from tests.datasets import load

RUN = ["study=poisson", "dgp=poisson_sqrt", "N=30", "h=[0,0.1]", "replications=100", "out=."]
QUICK = [*RUN, "study.figure=''"]
BOUNDED = [*QUICK, "study.tests=[calpha,power_bound]", "study.baseline=calpha"]
ON_DATA = ["study=from_data", "dgp.model=poisson", "dgp.formula=breaks ~ wool", "h=[0]", "replications=100", "out=."]
WRITTEN = ["figures/figure1.pdf", "figures/figure1.png", "results/report.html"]
WRITTEN += [f"results/poisson.{ending}" for ending in ("tex", "md", "csv", "json")]


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


def published(root="."):
    paths = [path for folder in ("results", "figures") for path in Path(root, folder).glob("*")]
    return {path.relative_to(root).as_posix(): path.read_bytes() for path in paths}


def kept():
    return {name: content for folder in Path("earlier").glob("*") for name, content in published(folder).items()}


def forget_the_record():
    """As the folders of the releases that kept none."""
    Path(".calpha-files").unlink(missing_ok=True)


@pytest.mark.parametrize("way", ["command", "save"])
def test_the_authors_files_are_kept_and_named(sim, capsys, way):
    for name in WRITTEN:
        write(name, f"my own {name}")
    before = published()
    if way == "command":
        said = sim(*RUN)
    else:
        sims.run(*RUN[:-1], n_jobs=1).save(".")
        said = capsys.readouterr().err
    assert published(re.search(r"kept in (\S+)", said)[1]) == before
    assert all(str(Path(name)) in said for name in WRITTEN)
    assert Path("figures/figure1.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.parametrize("again", [RUN, ["redraw=true"]], ids=["run", "redraw"])
def test_of_our_own_files_only_the_edited_are_kept(sim, again):
    sim(*RUN)
    ours = published()
    edited = {name: ours[name] + b"% my note" for name in ("results/poisson.tex", "results/README.md")}
    for name, content in edited.items():
        Path(name).write_bytes(content)
    sim(*again)
    assert (published(), kept()) == (ours, edited)
    assert "kept" not in sim(*RUN, "study.title=Another")
    assert published() != ours


def test_the_record_has_the_hash_of_every_file(sim):
    sim(*RUN)
    lines = [line.split("\t") for line in Path(".calpha-files").read_text().splitlines()[1:]]
    expected = {name: hashlib.sha256(content).hexdigest() for name, content in published().items()}
    assert {name: digest for digest, _, name in lines} == expected


def test_files_that_only_look_like_ours_stay_where_they_are(sim):
    mine = {
        "results/poisson_gaps.tex": "my gaps",
        "results/README.md": "my guide",
        "results/other.json": '{"format_version": 3}',
        "run.log": "Stata's log",
    }
    for name, text in mine.items():
        write(name, text)
    sim(*QUICK)
    sim(*QUICK, "seed=1")
    assert {name: Path(name).read_text() for name in mine} == mine
    assert Path("run_2.log").read_text(encoding="utf-8").count("calpha-sim study=poisson") == 2


@pytest.mark.parametrize("recorded", [True, False])
def test_what_a_study_no_longer_makes_goes_with_its_earlier_results(sim, recorded):
    sim(*BOUNDED, "study.figure=mine")
    before = published()
    if not recorded:
        forget_the_record()
    sim(*QUICK)
    gone = set(before) - set(published())
    assert {Path(name).stem for name in gone} == {"poisson_gaps", "poisson_differences", "poisson_by_level", "mine"}
    must_be_kept = [*gone, "results/poisson.csv", "results/poisson.json"] if recorded else before
    assert {name: kept()[name] for name in must_be_kept} == {name: before[name] for name in must_be_kept}


def test_one_study_can_be_drawn_under_two_names(sim):
    sim(*RUN, "study.figure=first")
    sim(*RUN, "study.figure=second", "study.show=[asymptotic]")
    assert sorted(path.stem for path in Path("figures").glob("*.pdf")) == ["first", "second"]


def test_an_unrecorded_file_that_is_what_we_would_write_needs_no_copy(sim):
    sim(*RUN)
    forget_the_record()
    sim(*RUN)
    assert not Path("earlier").exists()


def test_the_page_never_shows_the_authors_picture_as_ours(sim):
    sim(*RUN)
    ours = Path("figures/figure1.png").read_bytes()
    write("figures/figure1.png", "my picture")
    sim("study=table1", "N=10", "T=6", "replications=100", "study.figure=''", "out=.")
    assert base64.b64encode(ours) in Path("results/report.html").read_bytes()
    assert Path("figures/figure1.png").read_text() == "my picture"


def test_a_copy_of_earlier_results_is_not_drawn_over_the_study(sim):
    sim(*QUICK, "seed=1")
    for ending in ("csv", "json"):
        Path(f"results/poisson.{ending}").rename(f"results/poisson_old.{ending}")
    sim(*QUICK)
    before = published()
    sim("redraw=true")
    assert published() == before


def test_a_damaged_study_does_not_cost_another_its_page(sim):
    write("results/broken.json", '{"format_version": 1, "study": "broken"')
    assert "the page leaves them out" in sim(*QUICK)
    assert "poisson.csv" in Path("results/report.html").read_text(encoding="utf-8")


def test_a_link_is_replaced_without_touching_its_target(sim):
    write("thesis/table.tex", "my table")
    Path("results").mkdir()
    Path("results/poisson.tex").symlink_to("../thesis/table.tex")
    sim(*QUICK)
    assert (Path("thesis/table.tex").read_text(), kept()) == ("my table", {"results/poisson.tex": b"my table"})


@pytest.mark.parametrize("obstacle", ["earlier", "results/poisson.md/inside"])
def test_nothing_is_replaced_if_not_all_can_be(sim, obstacle):
    write("results/poisson.tex", "my table")
    write(obstacle, "in the way")
    assert "cannot write" in sim(*QUICK, status=2)
    assert [path.name for path in Path("results").iterdir() if path.is_file()] == ["poisson.tex"]
    assert Path("results/poisson.tex").read_text() == "my table"


@pytest.mark.parametrize("name", ["from_data.csv", "from_data_table.csv", "from_data.md"])
@pytest.mark.parametrize("linked", [False, True])
def test_an_input_is_never_an_output(sim, name, linked):
    write(f"results/{name}", load("warpbreaks").to_csv(index=False))
    Path("link.csv").symlink_to(f"results/{name}")
    before = published()
    said = sim(*ON_DATA, "study.figure=''", f"dgp.data={'link.csv' if linked else f'results/{name}'}", status=2)
    assert f"the study reads {Path('results', name)}" in said
    assert ("blocks to compute" in said) == name.endswith(".md")  # a data file's usual names are refused at once
    assert published() == before


def test_nor_is_it_when_results_are_saved_later(sim):
    write("results/from_data.csv", load("warpbreaks").to_csv(index=False))
    design = sims.FromData("poisson", "breaks ~ wool", Path("results/from_data.csv"))
    results = sims.run("study.figure=''", design=design, grid={"h": [0]}, replications=100, n_jobs=1)
    before, root = published(), Path.cwd()
    with chdir("results"), pytest.raises(ValueError, match="the study reads"):
        results.save(root)
    assert published() == before


def test_a_multirun_keeps_the_file_that_hydra_replaces(sim):
    write("m/multirun.yaml", "my: sweep")
    said = sim(*QUICK, "-m", "seed=1,2", "out=m")
    assert Path(re.search(r"kept in (\S+)", said)[1], "multirun.yaml").read_text() == "my: sweep"
    assert "kept" not in sim(*QUICK, "-m", "seed=1,2", "out=m")
    assert len(list(Path("m/earlier").iterdir())) == 1


@pytest.fixture(scope="module")
def three_runs():
    return [sims.run(*each, "out=null", n_jobs=1, cache=None) for each in (BOUNDED, QUICK, [*QUICK, "seed=1"])]


NAMES = [name for name in WRITTEN if name.startswith("results")]
NAMES += ["results/poisson_gaps.tex", "results/poisson_differences.csv", "results/README.md"]


@given(steps=st.lists(st.sampled_from([0, 1, 2, 0, 1, 2, "forget", *NAMES]), min_size=2, max_size=7))
def test_no_order_of_runs_and_edits_loses_an_edit_or_a_table(three_runs, steps):
    with TemporaryDirectory() as folder, chdir(folder):
        must_survive = {}
        for number, step in enumerate([*steps, 1]):
            if step == "forget":
                forget_the_record()
            elif step in NAMES:
                must_survive = {content: name for content, name in must_survive.items() if not is_at(step, content)}
                write(step, f"edit {number}")
                must_survive[f"edit {number}".encode()] = step
            else:
                three_runs[step].save(".")
                must_survive[Path("results/poisson.csv").read_bytes()] = "results/poisson.csv"
        assert set(must_survive) <= {path.read_bytes() for path in Path().rglob("*") if path.is_file()}


def is_at(name, content):
    return Path(name).exists() and Path(name).read_bytes() == content


def test_runs_that_publish_at_once_take_turns(sim, three_runs, monkeypatch):
    alone = [published(results.save(f"alone_{i}")) for i, results in enumerate(three_runs[1:])]
    both_have_begun, replace = threading.Barrier(2), Path.replace

    def in_step(path, target):
        """If nothing keeps the runs apart, one wins the table and the other its manifest."""
        with suppress(threading.BrokenBarrierError):
            both_have_begun.wait(timeout=1)
            is_first_thread = threading.current_thread().name.endswith("0")
            time.sleep(0.05 if is_first_thread == target.name.endswith(".csv") else 0)
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", in_step)
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda results: results.save("."), three_runs[1:]))
    loser = alone[1 - alone.index(published())]
    assert kept() == {name: loser[name] for name in ("results/poisson.csv", "results/poisson.json")}


def test_two_commands_leave_every_study_of_one(sim):
    paper = ["N=30", "T=20", "h=[0,0.01]", "replications=100", "study.figure=''", "n_jobs=1"]
    alone = []
    for seed in (1, 2):
        sim(*paper, f"seed={seed}", f"out=alone_{seed}")
        alone.append(published(f"alone_{seed}"))
    commands = [[sys.executable, CONF.parent / "run.py", *paper, f"seed={seed}", "out=."] for seed in (1, 2)]
    for process in [subprocess.Popen(command) for command in commands]:
        assert process.wait(timeout=120) == 0
    assert published() in alone


KILLED = """
import os, pathlib, sys
from sims.app import main
replace, moves = pathlib.Path.replace, int(sys.argv.pop(1))
def dying(path, target):
    global moves
    if (moves := moves - 1) < 0:
        os._exit(9)
    return replace(path, target)
pathlib.Path.replace = dying
main()
"""


@pytest.mark.parametrize("moves", [0, 1, 6])
def test_a_kill_while_publishing_mixes_no_results_and_the_same_command_mends_it(sim, moves):
    sim(*QUICK, "seed=1", "out=whole")
    sim(*QUICK)
    before = published()
    killed = subprocess.run([sys.executable, "-c", KILLED, str(moves), *QUICK, "seed=1"])
    assert killed.returncode == 9
    results = {name: published().get(name) for name in ("results/poisson.csv", "results/poisson.json")}
    is_whole = any(results.items() <= run.items() for run in (before, published("whole")))
    assert is_whole or results["results/poisson.json"] is None
    sim(*QUICK, "seed=1")
    assert published() == published("whole")
    assert before["results/poisson.csv"] in [path.read_bytes() for path in Path("earlier").rglob("*.csv")]


def test_the_studies_that_finished_are_stored_though_a_later_one_fails(sim):
    write(
        "my_test.py",
        "from sims.plugin import Normal, Statistic\n"
        "def fussy(sample):\n"
        "    assert hasattr(sample, 'mean') or len(sample.y) <= 20\n"
        "    return Statistic(sample.y[:, 0], Normal())\n",
    )
    small = ["N=30", "T=20", "h=[0]", "replications=100", "study.figure=''", "out=."]
    assert "AssertionError" in sim(*small, "study.extra_tests.fussy._target_=my_test.fussy", status=2)
    assert set(sims.load(".").table.study) == {"poisson"}
