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
from sims.designs.handling import Schema, builder, schema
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
    target = node.get("_target_") if isinstance(node, Mapping) else None
    if target is None:
        raise CalphaError(f"{name} needs a _target_, such as my_file.MyName")
    if not isinstance(target, str):
        return target  # given in Python
    try:
        return pkgutil.resolve_name(target)
    except Exception as error:  # importing runs the user's file
        raise CalphaError(f"cannot load {target}: {type(error).__name__}: {one_line(error)}") from None


def design_class(dgp: str, node: Any) -> type[Design]:
    target = load_target(node, f"the design {dgp}")
    target = type(target) if isinstance(target, Design) else target
    if not (isinstance(target, type) and issubclass(target, Design)):
        raise CalphaError(f"{node['_target_']} is not a subclass of sims.plugin.Design")
    return target


def expand(dgp: str, node: Mapping[str, Any], grid: Mapping[str, Any]) -> list[Cell]:
    """A cell for each point of the design's own grid, as overridden by the study's axes that it has."""
    kind = design_class(dgp, node)
    known = schema(kind)
    given = {key: value for key, value in node.items() if key not in ("_target_", "grid", "label")}
    axes = {**node.get("grid", {}), **{axis: values for axis, values in grid.items() if axis in known.axes}}
    for key in [*given, *axes]:
        check_choice(f"parameter of {dgp}", key, known.axes if key in axes else known.types)
    given = {key: typed(key, value, known.types[key]) for key, value in given.items()}

    h_is_open = axes.get("h") is None and "h" not in given
    automatic = axes.get("h") in (AUTOMATIC, [AUTOMATIC]) or (known.chooses_h and h_is_open)
    if automatic:
        axes["h"] = [0.0]
    axes = {axis: _axis_values(axis, values, known) for axis, values in axes.items() if values is not None}
    check_cell_count(prod(map(len, axes.values())))

    # Every table has N and h, and T where there is one. h comes last, so each power curve is computed in one go.
    sizes = ["N", "T"] if "T" in known.types else ["N"]
    columns = [axis for axis in dict.fromkeys([*axes, *sizes]) if axis != "h"] + ["h"]
    gridded = tuple(axis for axis in columns if axis in axes)
    build = builder(node["_target_"] if isinstance(node["_target_"], Design) else kind, given)
    cells = []
    for point in product(*(_labelled(axes[axis]) for axis in gridded)):
        values = {axis: value for axis, (value, _) in zip(gridded, point, strict=True)}
        labels = {axis: label for axis, (_, label) in zip(gridded, point, strict=True)}
        try:
            design = build(**values)
        except (TypeError, ValueError) as error:
            raise CalphaError(f"{dgp}: {one_line(error)}") from None
        if design.footprint > MOST_NUMBERS:
            raise CalphaError(
                f"{dgp}: a data set of {design.footprint:,} numbers exceeds the memory limit of {MOST_NUMBERS:,}; "
                "lower N or T"
            )
        in_table = {axis: labels[axis] if axis in labels else _plain(getattr(design, axis)) for axis in columns}
        cells.append(Cell(dgp, design, axes=in_table, gridded=gridded, automatic=automatic))
    return cells


def _axis_values(axis: str, values: Any, known: Schema) -> list[Any]:
    """One value or a list, checked and typed."""
    listed = values if isinstance(values, list) else [values]
    if not listed:
        raise CalphaError(f"the grid's axis {axis} has no values")
    if RESULT_COLUMNS.fullmatch(axis):
        raise CalphaError(f"{axis} cannot be an axis, since the results have a column of that name")
    return _distinct(typed(axis, value, known.types[axis]) for value in listed)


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
    elif kind is int:
        if not _is_finite_number(value) or value != int(value):
            raise CalphaError(f"{name} must be a whole number, not {value!r}")
        return int(value)
    elif kind is float:
        if not _is_finite_number(value):
            raise CalphaError(f"{name} must be a finite number, not {value!r}")
        return float(f"{value:.12g}") + 0.0  # adding zero turns -0.0 into 0.0
    elif kind is str and isinstance(value, float):  # 1.10 has by now become 1.1
        raise CalphaError(f"{name} is text, but got the number {value}; quote it, as in \"study.grid.{name}=['1.10']\"")
    elif kind is bool and not isinstance(value, bool):
        raise CalphaError(f"{name} must be true or false, not {value!r}")
    return tuple(typed(name, item, Any) for item in value) if isinstance(value, list) else value


def _is_finite_number(value: Any) -> bool:
    return type(value) in (int, float) and isfinite(value)  # True is no number here


def as_list(values: Any) -> list[Any]:
    """One value or many, as Python's own types. An endless iterator is cut off, and then refused as too many cells."""
    are_many = isinstance(values, Iterable) and not isinstance(values, str)
    listed = list(islice(values, MOST_CELLS + 1)) if are_many else [values]
    return [value.item() if isinstance(value, np.generic) else value for value in listed]
