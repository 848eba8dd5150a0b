"""Draw the manual's pictures: each is the plot of `result` as the examples above it leave it."""

import doctest
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
EXAMPLE_OR_PICTURE = re.compile(r"```pycon\n(.*?)```|\]\((pictures/\w+\.png)\)", re.DOTALL)

parts = EXAMPLE_OR_PICTURE.findall((DOCS / "choosing.md").read_text("utf-8"))
parts += reversed(EXAMPLE_OR_PICTURE.findall((DOCS / "tutorial.md").read_text("utf-8")))  # its example comes last

names = {}
for code, picture in parts:
    for example in doctest.DocTestParser().get_examples(code):
        exec(example.source, names)
    if picture:
        names["result"].plot().savefig(DOCS / picture, dpi=110)
