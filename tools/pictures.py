"""Draw the manual's pictures: each is the plot of `result` as the examples above it leave it."""

import doctest
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
EXAMPLE_OR_PICTURE = re.compile(r"```pycon\n(.*?)```|\]\(\.\./(pictures/\w+\.png)\)", re.DOTALL)

parts = EXAMPLE_OR_PICTURE.findall((DOCS / "reference/models.md").read_text("utf-8"))
# In the manual, the example comes after its picture.
parts += reversed(EXAMPLE_OR_PICTURE.findall((DOCS / "manual/own-data.md").read_text("utf-8")))

names = {}
for code, picture in parts:
    for example in doctest.DocTestParser().get_examples(code):
        exec(example.source, names)
    if picture:
        names["result"].plot().savefig(DOCS / picture, dpi=110)
