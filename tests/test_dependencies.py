"""We declare what we import, and import nothing private."""

import ast
import re
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
OURS = {"calpha", "sims", "tests", "benchmarks", "tools"}
DISTRIBUTIONS = {"hydra": "hydra-core", "yaml": "pyyaml", "jupyter_client": "jupyter-client"}


def imports(folder):
    """The dotted name of everything that the folder's code imports from other projects."""
    names = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    return {name for name in names if name.partition(".")[0] not in {*OURS, *sys.stdlib_module_names}}


@pytest.mark.parametrize(
    ("folder", "extras"),
    [
        ("calpha", []),
        ("sims", ["dask", "placebo"]),
        ("tests", ["dask", "placebo", "test"]),
        ("tools", ["placebo", "test", "tools"]),
        ("benchmarks", ["placebo", "test", "tools"]),
    ],
)
def test_every_import_is_declared_and_public(folder, extras):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = project["dependencies"] + [
        line for extra in extras for line in project["optional-dependencies"][extra]
    ]
    declared = {re.match(r"[\w-]+", line)[0] for line in requirements}
    imported = imports(folder)
    packages = {name.partition(".")[0] for name in imported}
    assert {DISTRIBUTIONS.get(package, package) for package in packages} - declared == set()
    assert [name for name in imported if re.search(r"\._[a-z]|\.externals\b", name)] == []
