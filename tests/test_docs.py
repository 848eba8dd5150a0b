"""The examples in the README and the docs run, and their links lead somewhere."""

import doctest
import os
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import calpha
import sims
from calpha.models import MODELS
from sims import plugin

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page].read_text(encoding="utf-8"), re.S | re.M)


def run_commands(page, folder):
    """The page's shell examples, other than installation, beside the Python files that it names."""
    for code in blocks(page, "python") + blocks(page, "yaml"):
        if name := re.match(r"# (\S+\.(py|yaml))", code):
            (folder / name[1]).parent.mkdir(parents=True, exist_ok=True)
            (folder / name[1]).write_text(code)
    script = "".join(code for code in blocks(page, "sh") if not re.search(r"^make |pip install", code, re.M))
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    run = subprocess.run(
        ["sh", "-ec", script], cwd=folder, env=os.environ | {"PATH": path}, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "pycon")])
def test_python_examples(page):
    examples = doctest.DocTestParser().get_doctest("\n".join(blocks(page, "pycon")), {}, page, page, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


def test_the_readmes_command(tmp_path):
    assert "8.7222" in run_commands("README.md", tmp_path)


def test_the_study_commands(tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")  # these small runs would spend their time starting workers
    run_commands("studies.md", tmp_path)
    assert len(list(tmp_path.glob("outputs/**/report.html"))) == 4


def test_the_sweep_from_python_and_its_plug_in_from_the_shell(tmp_path):
    assert "mcse" in run_commands("python.md", tmp_path)
    assert (tmp_path / "difference.png").exists()
    rates = pd.read_csv(tmp_path / "zeros/results/poisson.csv").query("test == 'zeros' and level == 0.05 and mean == 3")
    assert rates.query("h == 0").rate.between(0.025, 0.075).all()
    assert rates.query("h == 0.1").rate.min() > 0.99


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    printed = run_commands("tutorial.md", tmp_path)
    assert [shown in printed for shown in blocks("tutorial.md", "text")] == [True] * 3
    assert (tmp_path / "gasoline.png").exists()


def test_the_reference_has_every_public_name():
    listed = set(re.findall(r"^::: (\S+)", PAGES["reference.md"].read_text(encoding="utf-8"), re.M))
    listed |= {f"calpha.{model.function}" for model in MODELS.values()}  # the manual's build adds these
    assert listed == {f"{module.__name__}.{name}" for module in (calpha, sims, plugin) for name in module.__all__}


def test_the_code_that_the_guides_point_to_is_there():
    for name in re.findall(r"`((?:core|inference|models)\.[\w.]+)`", PAGES["methods.md"].read_text(encoding="utf-8")):
        pkgutil.resolve_name(f"calpha.{name}")
    guide = PAGES["architecture.md"].read_text(encoding="utf-8")
    assert [
        path for path in re.findall(r"`((?:calpha|sims|tests)/[\w/.]+)`", guide) if not (ROOT / path).exists()
    ] == []
    reading_order = re.findall(r"`((?:calpha|sims)/[\w/]+)\.py`: ((?:`[\w.]+`(?:, )?)+)", guide)
    assert len(reading_order) >= 10
    for path, names in reading_order:
        for name in re.findall(r"[\w.]+", names):
            pkgutil.resolve_name(f"{path.replace('/', '.')}:{name}")


def test_the_papers_table_names_functions_and_tests_that_are_there():
    page = PAGES["paper.md"].read_text("utf-8")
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
            assert anchor in [re.sub(r"[.?]", "", heading.lower().replace(" ", "-")) for heading in headings]
