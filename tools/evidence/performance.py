"""The figures of docs/evidence/performance.md, as `python -m benchmarks` stored them."""

import json

from tools.evidence.stored import RESULTS, table

STORED = RESULTS / "benchmarks"


def _stored(name):
    return json.loads((STORED / f"{name}.json").read_text(encoding="utf-8"))


def benchmark(name):
    stored = _stored(name)
    return table(stored["header"], stored["rows"])


def machine():
    """Parts can be run apart, so the tables may come from several machines."""
    tables = {}
    for path in sorted(STORED.glob("*.json")):
        tables.setdefault(_stored(path.stem)["machine"], []).append(f"`{path.stem}`")
    if len(tables) == 1:
        return f"The machine: {next(iter(tables))}."
    return "\n".join(f"- {', '.join(names)}: {described}." for described, names in tables.items())
