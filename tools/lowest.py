"""Print each of the package's requirements, pinned at the lowest version that it declares."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).resolve().parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in [*project["dependencies"], *project["optional-dependencies"]["dask"]]:
    print(re.sub(r"(?:\[.*\])?>=([\d.]+).*", r"==\1", requirement))
