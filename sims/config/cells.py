"""From a design's config and a grid to cells."""

import pkgutil
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice, product
from math import isfinite, prod
from typing import Any, Literal, get_args, get_origin

import numpy as np

from calpha.errors import CalphaError, check_choice, one_line
from sims.designs import Design
from sims.designs.values import as_label
from sims.study import Cell

MOST_CELLS = 10_000
MOST_NUMBERS = 10**7  # in one data set, which then takes about 1 GB a process
AUTOMATIC = "auto"
RESULT_COLUMNS = re.compile(
    r"dgp|test|level|critical(_value|_lower|_upper)?|rate|mcse|replications|failed(_reference)?|predicted"
)


def load_target(node: Any, name: str) -> Any:
    """The class or function that a config node's ``_target_`` names."""
    if isinstance(node, Mapping) and not isinstance(node.get("_target_", ""), str | None):
        return node["_target_"]  # given in Python
    if not isinstance(node, Mapping) or not isinstance(node.get("_target_"), str):
        raise CalphaError(f"{name} needs a _target_, such as my_file.MyName")
    try:
        return pkgutil.resolve_name(node["_target_"])
    except Exception as error:  # importing runs the user's file
        raise CalphaError(f"cannot load {node['_target_']}: {type(error).__name__}: {one_line(error)}") from None


def design_class(dgp: str, node: Any) -> type[Design]:
    target = load_target(node, f"the design {dgp}")
    target = type(target) if isinstance(target, Design) else target
    if not (isinstance(target, type) and issubclass(target, Design)):
        raise CalphaError(f"{node['_target_']} is not a subclass of sims.plugin.Design")
    return target


def expand(dgp: str, node: Mapping[str, Any], grid: Mapping[str, Any]) -> list[Cell]:
    """A cell for each point of the design's own grid, as overridden by the study's axes that it has."""
    design = design_class(dgp, node)
    known, types = design._parameters(), design._types()
    given = {key: value for key, value in node.items() if key not in ("_target_", "grid", "label")}
    axes = {**node.get("grid", {}), **{axis: values for axis, values in grid.items() if axis in known}}
    for key in [*given, *axes]:
        check_choice(f"parameter of {dgp}", key, known if key in axes else types)
    given = {key: typed(key, value, types[key]) for key, value in given.items()}
    automatic = axes.get("h") in (AUTOMATIC, [AUTOMATIC]) or (
        design._chooses_h and axes.get("h") is None and "h" not in given
    )
    axes |= {"h": [0.0]} if automatic else {}
    axes = {
        axis: values if isinstance(values, list) else [values] for axis, values in axes.items() if values is not None
    }
    for axis, values in axes.items():
        if not values:
            raise CalphaError(f"the grid's axis {axis} has no values")
        if RESULT_COLUMNS.fullmatch(axis):
            raise CalphaError(f"{axis} cannot be an axis, since the results have a column of that name")
        axes[axis] = _distinct(typed(axis, value, types[axis]) for value in values)
    check_cell_count(prod(map(len, axes.values())))

    # Every table has N and h, and T where there is one. h comes last, so each power curve is computed in one go.
    columns = [*dict.fromkeys(axis for axis in [*axes, "N", "T"] if axis in (*types, "N") and axis != "h"), "h"]
    varied = [axis for axis in columns if axis in axes]
    cells, target = [], node["_target_"]
    build = design._builder(target if isinstance(target, Design) else None, given)
    for point in product(*(_labelled(axes[axis]) for axis in varied)):
        values = {axis: value for axis, (value, _) in zip(varied, point, strict=True)}
        labels = {axis: label for axis, (_, label) in zip(varied, point, strict=True)}
        try:
            built = build(**values)
        except (TypeError, ValueError) as error:
            raise CalphaError(f"{dgp}: {one_line(error)}") from None
        if built.footprint > MOST_NUMBERS:
            raise CalphaError(
                f"{dgp}: a data set of {built.footprint:,} numbers exceeds the memory limit of {MOST_NUMBERS:,}; "
                "lower N or T"
            )
        in_table = {axis: labels[axis] if axis in labels else _plain(getattr(built, axis)) for axis in columns}
        cells.append(Cell(dgp, built, in_table, tuple(varied), automatic))
    return cells


def _distinct(values: Iterable[Any]) -> list[Any]:
    """Each value once. Those that Python cannot hash, such as arrays, are one value only if they are one object."""
    kept: dict[object, Any] = {}
    for value in values:
        try:
            kept.setdefault(value, value)
        except TypeError:
            kept.setdefault(("object", id(value)), value)
    return list(kept.values())


def _labelled(values: Sequence[Any]) -> list[tuple[Any, Any]]:
    """Each value, and what stands for it in a table. Those that read alike get their place, as in "<lambda> #2"."""
    counts = Counter(map(as_label, values))
    pairs = []
    for place, value in enumerate(values, start=1):
        label = as_label(value)
        pairs.append((value, f"{label} #{place}" if counts[label] > 1 else _plain(value)))
    return pairs


def _plain(value: Any) -> Any:
    """A value as a table can hold it: an object gives way to its label."""
    return value if isinstance(value, str | int | float | None) else as_label(value)


def check_cell_count(count: int) -> None:
    if count > MOST_CELLS:
        raise CalphaError(f"the grid has {count:,} cells, and the limit is {MOST_CELLS:,}; split it into several runs")


def typed(name: str, value: Any, kind: Any) -> Any:
    """The value as its field's type. Floats keep 12 digits, so that 0.015 is one cell however it was reached."""
    value = value.item() if isinstance(value, np.generic) else value
    if get_origin(kind) is Literal:
        check_choice(name, value, get_args(kind))
    elif kind in (int, float):
        if type(value) not in (int, float) or not isfinite(value) or (kind is int and value != int(value)):
            raise CalphaError(f"{name} must be a {'whole' if kind is int else 'finite'} number, not {value!r}")
        return int(value) if kind is int else float(f"{value:.12g}") + 0.0
    elif kind is str and isinstance(value, float):  # 1.10 has by now become 1.1
        raise CalphaError(f"{name} is text, but got the number {value}; quote it, as in \"study.grid.{name}=['1.10']\"")
    elif kind is bool and not isinstance(value, bool):
        raise CalphaError(f"{name} must be true or false, not {value!r}")
    return tuple(typed(name, item, Any) for item in value) if isinstance(value, list) else value


def as_list(values: Any) -> list[Any]:
    """One value or many, as Python's own types."""
    many = isinstance(values, Iterable) and not isinstance(values, str)
    found = list(islice(values, MOST_CELLS + 1)) if many else [values]
    return [value.item() if isinstance(value, np.generic) else value for value in found]
