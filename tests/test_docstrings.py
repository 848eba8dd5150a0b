"""help() is enough: each public name says what it takes, and has an example that runs as it is typed."""

import doctest
import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import calpha
import sims
from sims import plugin

ROOT = Path(__file__).parents[1]
PUBLIC = {name: getattr(module, name) for module in (calpha, sims, plugin) for name in module.__all__}
WITH_EXAMPLES = [
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for path in sorted([*ROOT.glob("calpha/**/*.py"), *ROOT.glob("sims/**/*.py")])
    if ">>> " in path.read_text(encoding="utf-8")
]
NOT_BUILT_BY_USERS = {"Result", "Results", "CalphaError", "DegenerateScoreError", "SizeWarning"}


def sections(name):
    _, *parts = re.split(r"^(\w+)\n-+\n", inspect.getdoc(PUBLIC[name]), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_examples_run_without_their_modules_names(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = doctest.testmod(import_module(module), globs={"__name__": "__main__"})
    assert (outcome.failed, outcome.attempted > 0, list(tmp_path.iterdir())) == (0, True, [])


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example(name):
    assert ">>> " in sections(name)["Examples"]


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - NOT_BUILT_BY_USERS))
def test_the_parameters_that_are_described_are_those_of_the_signature(name):
    headings = re.findall(r"^(\S.*?)(?: : .*)?$", sections(name).get("Parameters", ""), re.M)
    described = [word.lstrip("*") for heading in headings for word in heading.split(", ")]
    assert sorted(described) == sorted(inspect.signature(PUBLIC[name]).parameters)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name.endswith("_test")])
def test_a_test_says_what_it_assumes_and_cites_the_paper_by_section(name):
    found = sections(name)
    assert re.search(r"It assumes|The null is", " ".join(found["Notes"].split()))
    assert re.search(r"Gu, J\. \(2016\).*§\d", " ".join(found["References"].split()))
