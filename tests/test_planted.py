"""The list of `make planted` keeps up with the code, though CI does not plant its bugs."""

import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BUGS = runpy.run_path(str(ROOT / "tools/planted.py"))["BUGS"]


@pytest.mark.parametrize("bug", BUGS, ids=lambda bug: bug.name)
def test_each_bug_has_one_place(bug):
    source = (ROOT / bug.file).read_text(encoding="utf-8")
    assert (source.count(bug.right), (ROOT / bug.likely).exists()) == (1, True)
    compile(source.replace(bug.right, bug.wrong), bug.file, "exec")
