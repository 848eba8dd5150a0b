"""Studies in one folder, whose names make them want the same file."""

import base64
from pathlib import Path

import pytest

STUDY = """
dgps: {counts: {_target_: sims.designs.poisson.Poisson, N: 30}}
grid: {h: [0]}
replications: 200
figure: inherited
"""


@pytest.fixture
def run_as(sim):
    def run(name, *overrides, status=0):
        Path("mine/study").mkdir(parents=True, exist_ok=True)
        Path(f"mine/study/{name}.yaml").write_text(STUDY, encoding="utf-8")
        return sim(f"study={name}", "out=out", *overrides, "--config-dir", "mine", status=status)

    return run


def files_of(stem):
    return {path.name: path.read_bytes() for path in Path("out/results").glob(f"{stem}.*")}


@pytest.mark.parametrize(("other", "report"), [("a_gaps", "power"), ("a_table", "critical_values")])
def test_a_study_leaves_the_files_of_another_alone(run_as, sim, other, report):
    run_as(other, "study.figure=''")
    before = files_of(other)
    assert len(before) == 4
    said = run_as("a", "study.figure=''", f"study.report={report}")
    assert ("a_table.* belong to the study of that name" in said) == (other == "a_table")
    assert files_of(other) == before
    sim("redraw=true", "out=out")
    assert files_of(other) == before


@pytest.mark.parametrize("order", [1, -1])
def test_two_results_never_share_a_file(run_as, order):
    first, second = [("a", "study.baseline=second_moment"), ("a_differences",)][::order]
    run_as(*first, "study.figure=''")
    before = files_of("a_differences")
    assert "would both write" in run_as(*second, "study.figure=''", status=2)
    assert files_of("a_differences") == before


def test_the_page_shows_each_study_its_own_figure(run_as):
    pictures = []
    for name, seed in (("a", 1), ("b", 2)):
        run_as(name, f"seed={seed}")
        pictures.append(Path("out/figures/inherited.png").read_bytes())
    page = Path("out/results/report.html").read_bytes()
    assert pictures[0] != pictures[1]
    assert [page.count(base64.b64encode(picture)) for picture in pictures] == [1, 1]
