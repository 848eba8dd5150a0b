"""The figures in docs/evidence/ and the README, from the files in results/.

A page marks each place for figures with `<!-- evidence: MODULE.FUNCTION [ARGUMENT ...] -->` and `<!-- end -->`. That
function of this package returns the Markdown between the two. `python -m tools.evidence` fills every such place.
"""

import re
from importlib import import_module

from tools.evidence.stored import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/evidence/*.md"))]
PLACE = re.compile(r"^<!-- evidence: ([^\n]+) -->\n.*?^<!-- end -->$", re.MULTILINE | re.DOTALL)


def filled(page):
    """The page's text, with the stored figures in every place."""

    def fill(place):
        name, *arguments = place[1].split()
        module, function = name.split(".")
        figures = getattr(import_module(f"{__name__}.{module}"), function)(*arguments)
        return f"<!-- evidence: {place[1]} -->\n\n{figures}\n\n<!-- end -->"

    return PLACE.sub(fill, page.read_text(encoding="utf-8"))
