"""Draw the manual's pictures: each is the plot of `result` as the examples above it leave it."""

import doctest
import re
from pathlib import Path

PAGE = Path(__file__).resolve().parents[1] / "docs/choosing.md"

names = {}
for code, picture in re.findall(r"```pycon\n(.*?)```|\]\((pictures/\w+\.png)\)", PAGE.read_text("utf-8"), re.DOTALL):
    for example in doctest.DocTestParser().get_examples(code):
        exec(example.source, names)
    if picture:
        names["result"].plot().savefig(PAGE.parent / picture, dpi=110)
