"""The examples in the README and the docs run, their figures are the stored ones, and their links lead somewhere."""

import doctest
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calpha
import sims
from calpha.models import MODELS
from sims import plugin
from tests.helpers import MOVED
from tools import evidence

ROOT = Path(__file__).parents[1]
PAGES = {"README.md": ROOT / "README.md"}
PAGES |= {page.relative_to(ROOT / "docs").as_posix(): page for page in sorted(ROOT.glob("docs/**/*.md"))}
MANUAL = [page for page in PAGES if page.startswith("manual/")]
FILE_NAME = re.compile(r"# (\S+\.(py|yaml))")


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.S | re.M)


def commands(page):
    """The page's shell examples, other than installation."""
    return [code for code in blocks(page, "sh") if not re.search(r"^make |pip install", code, re.M)]


def run_commands(page, folder):
    """They run beside the files that the page names."""
    for code in blocks(page, "python") + blocks(page, "yaml"):
        if name := FILE_NAME.match(code):
            (folder / name[1]).parent.mkdir(parents=True, exist_ok=True)
            (folder / name[1]).write_text(code, encoding="utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    script = "".join(commands(page))
    run = subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, encoding="utf-8"
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


def readme_tests_the_accidents(folder, printed):
    assert "8.7222" in printed


def paper_has_the_stored_rates(folder, printed):
    for study in ("poisson", "breusch_pagan", "panel_table", "panel_curves"):
        fresh, stored = (pd.read_csv(root / f"results/{study}.csv") for root in (folder / "paper", ROOT))
        np.testing.assert_allclose(fresh.rate, stored.rate, rtol=0, atol=MOVED / stored.replications.min())
    exhibits = re.findall(r"`((?:figures|results)/\w+\.\w+)`", text_of("manual/reproduce.md"))
    assert len(exhibits) >= 8
    assert [name for name in exhibits if not (folder / "paper" / name).exists()] == []
    assert len(list(folder.glob("outputs/**/report.html"))) == 2


def own_study_ends_in_its_tables(folder, printed):
    assert (r"\toprule" in printed, "mcse" in printed, (folder / "difference.png").exists()) == (True, True, True)
    assert len(list(folder.glob("outputs/**/short_panels.csv"))) == 1


def own_class_has_size_and_power(folder, printed):
    rates = pd.read_csv(folder / "zeros/results/poisson.csv").query("test == 'zeros' and level == 0.05 and mean == 3")
    assert rates.query("h == 0").rate.between(0.025, 0.075).all()
    assert rates.query("h == 0.1").rate.min() > 0.99
    assert len(list(folder.glob("outputs/**/report.html"))) == 3


def plug_in_test_fails(folder, printed):
    (file,) = folder.glob("outputs/**/breusch_pagan.csv")
    power = pd.read_csv(file).query("h == 5 and critical == 'size_corrected'").set_index("test").rate
    assert (power.point_optimal < 0.01, power.calpha > 0.99) == (True, True)


def table_is_where_the_page_says(folder, printed):
    assert (folder / "own/results/from_data_table.csv").exists()


def picture_is_drawn(folder, printed):
    assert (folder / "gasoline.png").exists()


# What each page's commands must give, besides the output that the page shows.
OUTCOMES = {
    "README.md": readme_tests_the_accidents,
    "manual/reproduce.md": paper_has_the_stored_rates,
    "manual/critical-values.md": table_is_where_the_page_says,
    "manual/own-study.md": own_study_ends_in_its_tables,
    "manual/own-data.md": picture_is_drawn,
    "reference/studies.md": own_class_has_size_and_power,
    "reference/methods.md": plug_in_test_fails,
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # most of these runs would spend their time starting workers
    return tmp_path


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "pycon")])
def test_python_examples(page, folder):
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page, page, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_commands_print_what_the_page_shows(page, folder):
    printed = run_commands(page, folder)
    for shown in blocks(page, "text"):
        assert shown in printed
    OUTCOMES[page](folder, printed)


@pytest.mark.parametrize("page", MANUAL)
def test_a_page_of_the_manual_starts_with_an_example_and_has_none_that_is_not_run(page):
    _title, _lead, example, *_ = text_of(page).split("\n\n")
    assert example.startswith(("```sh", "```python", "```pycon"))
    assert set(re.findall(r"^```(\w+)", text_of(page), re.M)) <= {"sh", "text", "pycon", "python", "yaml"}
    assert all(FILE_NAME.match(code) for code in blocks(page, "python") + blocks(page, "yaml"))


@pytest.mark.parametrize("page", evidence.PAGES, ids=lambda page: page.name)
def test_the_evidence_is_that_of_the_stored_results(page):
    text = page.read_text(encoding="utf-8")
    assert text.count("<!-- evidence") == len(evidence.PLACE.findall(text)) > 0
    assert evidence.filled(page) == text, "run `make evidence`"


def test_each_figure_stands_once_and_every_benchmark_is_shown():
    places = [place for page in PAGES for place in evidence.PLACE.findall(text_of(page))]
    assert len(places) == len(set(places))
    shown = {place.split()[1] for place in places if place.startswith("performance.benchmark")}
    code = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("benchmarks/*.py"))
    assert shown == set(re.findall(r'record\(\s*"(\w+)"', code))
    assert shown == {path.stem for path in ROOT.glob("results/benchmarks/*")}


def test_the_reference_has_every_public_name():
    listed = set(re.findall(r"^::: (\S+)", text_of("reference/api.md"), re.M))
    listed |= {f"calpha.{model.function}" for model in MODELS.values()}  # the manual's build adds these
    assert listed == {f"{module.__name__}.{name}" for module in (calpha, sims, plugin) for name in module.__all__}


def test_the_code_that_the_guides_point_to_is_there():
    methods = text_of("reference/methods.md") + text_of("reference/correction.md")
    for name in re.findall(r"`((?:core|inference|models)\.[\w.]+)`", methods):
        pkgutil.resolve_name(f"calpha.{name}")
    guide = text_of("architecture.md")
    assert [
        path for path in re.findall(r"`((?:calpha|sims|tests)/[\w/.]+)`", guide) if not (ROOT / path).exists()
    ] == []
    reading_order = re.findall(r"`((?:calpha|sims)/[\w/]+)\.py`: ((?:`[\w.]+`(?:, )?)+)", guide)
    assert len(reading_order) >= 10
    for path, names in reading_order:
        for name in re.findall(r"[\w.]+", names):
            pkgutil.resolve_name(f"{path.replace('/', '.')}:{name}")


def test_the_papers_table_names_functions_and_tests_that_are_there():
    page = text_of("reference/paper.md")
    page = page.partition("\n## ")[0]
    rows = re.findall(r"^\| §.*?\| `([\w.]+)`.*\| `(\S+)` \|$", page, re.M)
    assert len(rows) == page.count("\n| §") >= 25
    code = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    tests = re.findall(r"^def (test_\w+)", code, re.M)
    for function, test in rows:
        assert callable(pkgutil.resolve_name(function if function.startswith("sims.") else f"calpha.{function}"))
        if test.endswith(".py"):
            assert (ROOT / "tests/calpha/models" / test).exists()
        else:
            assert any(test in name for name in tests), test


@pytest.mark.parametrize("page", PAGES.values(), ids=PAGES)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[.?,]", "", heading.lower().replace(" ", "-")) for heading in headings]
