"""From a design's config and a grid to cells."""

import pkgutil
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice, product
from math import isfinite, prod
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args, get_origin

import numpy as np

from calpha.errors import CalphaError, check_choice, one_line
from sims.designs import Design
from sims.designs.base import MOST_NUMBERS, MixedDesign
from sims.designs.handling import Kind, Schema, builder, is_a_kind, kind_of, schema, setting
from sims.designs.values import as_label
from sims.study import Cell

MOST_CELLS = 10_000
AUTOMATIC = "auto"
RESULT_COLUMNS = re.compile(
    r"dgp|test|level|critical(_value|_lower|_upper)?|rate|mcse|replications|failed(_reference)?|predicted"
)


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """For a user's own designs and tests."""
    sys.path.append(str(folder))
    try:
        yield
    finally:
        ours = max(position for position, entry in enumerate(sys.path) if entry == str(folder))
        del sys.path[ours]  # an earlier entry of the same folder is the caller's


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


def design_kind(dgp: str, node: Any) -> Kind:
    kind = kind_of(load_target(node, f"the design {dgp}"))
    if not is_a_kind(kind):
        raise CalphaError(f"{node['_target_']} is not a subclass of sims.plugin.Design, nor a function")
    return kind


class Grid(NamedTuple):
    """The values of each axis. If it is ``automatic``, a pilot is still to choose those of h."""

    axes: dict[str, list[Any]]
    automatic: bool


def expand(dgp: str, node: Mapping[str, Any], grids: Sequence[Mapping[str, Any]], paired: Sequence[str]) -> list[Cell]:
    """A cell for each point of the design's own grid, as overridden by each of the study's in the axes that it has."""
    kind = design_kind(dgp, node)
    known = schema(kind)
    given = {key: value for key, value in node.items() if key not in ("_target_", "grid", "label")}
    for key in given:
        check_choice(f"parameter of {dgp}", key, known.types)
    given = {key: typed(key, value, known.types[key]) for key, value in given.items()}
    own_grids = [_grid(dgp, node, grid, known) for grid in grids]
    check_cell_count(sum(prod(map(len, grid.axes.values())) for grid in own_grids))

    # Every table has N and h, and T where there is one. h comes last, so each power curve is computed in one go.
    varied = dict.fromkeys(axis for grid in own_grids for axis in grid.axes)
    sizes = ["N", "T"] if "T" in known.types else ["N"]
    columns = [axis for axis in dict.fromkeys([*varied, *sizes]) if axis != "h"] + ["h"]
    labels = {axis: _labels(value for grid in own_grids for value in grid.axes.get(axis, ())) for axis in varied}
    build = builder(node["_target_"] if isinstance(node["_target_"], Design) else kind, given)
    own_paired = tuple(axis for axis in paired if axis in known.axes)
    cells = []
    for grid in own_grids:
        gridded = tuple(axis for axis in columns if axis in grid.axes)
        for point in product(*(grid.axes[axis] for axis in gridded)):
            values = dict(zip(gridded, point, strict=True))
            design = _built(dgp, build, values, own_paired)
            in_table = {
                axis: labels[axis][_identity(values[axis])] if axis in values else _plain(setting(design, axis))
                for axis in columns
            }
            cells.append(Cell(dgp, design, in_table, gridded, grid.automatic, own_paired))
    return cells if len(grids) == 1 else _by_curve(cells)


def _grid(dgp: str, node: Mapping[str, Any], of_the_study: Mapping[str, Any], known: Schema) -> Grid:
    own = node.get("grid", {})
    axes = {**own, **known.opened(of_the_study, own)}
    for axis in axes:
        check_choice(f"parameter of {dgp}", axis, known.axes)
    h_is_open = axes.get("h") is None and "h" not in node
    automatic = axes.get("h") in (AUTOMATIC, [AUTOMATIC]) or (known.chooses_h and h_is_open)
    if automatic:
        axes["h"] = [0.0]
    checked = {axis: _axis_values(axis, values, known) for axis, values in axes.items() if values is not None}
    return Grid(checked, automatic)


def _built(dgp: str, build: Callable[..., Design], values: Mapping[str, Any], paired: Sequence[str]) -> Design:
    try:
        design = build(**values)
    except (TypeError, ValueError) as error:
        raise CalphaError(f"{dgp}: {one_line(error)}") from None
    if isinstance(design, MixedDesign):
        design = design.paired_over(paired)
    if design.footprint > MOST_NUMBERS:
        raise CalphaError(
            f"{dgp}: a data set of {design.footprint:,} numbers exceeds the memory limit of {MOST_NUMBERS:,}; "
            "lower N or T"
        )
    return design


def _by_curve(cells: Iterable[Cell]) -> list[Cell]:
    """Those of several grids: each once, and each curve's together."""
    curves: dict[tuple[str, ...], dict[float, Cell]] = {}
    for cell in cells:
        curve = curves.setdefault(cell.curve, {})
        if any(other.automatic != cell.automatic for other in curve.values()):
            raise CalphaError(f"one grid gives h=auto and another gives values of h, for the curve of ({cell})")
        curve.setdefault(cell.design.h, cell)
    return [curve[h] for curve in curves.values() for h in sorted(curve)]


def _axis_values(axis: str, values: Any, known: Schema) -> list[Any]:
    """One value or a list, checked and typed."""
    listed = values if isinstance(values, list) else [values]
    if not listed:
        raise CalphaError(f"the grid's axis {axis} has no values")
    if RESULT_COLUMNS.fullmatch(axis):
        raise CalphaError(f"{axis} cannot be an axis, since the results have a column of that name")
    return _distinct(typed(axis, value, known.types[axis]) for value in listed)


def _identity(value: Any) -> object:
    """Values that Python cannot hash, such as arrays, are one value only if they are one object."""
    try:
        hash(value)
    except TypeError:
        return "object", id(value)
    return value


def _distinct(values: Iterable[Any]) -> list[Any]:
    kept: dict[object, Any] = {}
    for value in values:
        kept.setdefault(_identity(value), value)
    return list(kept.values())


def _labels(values: Iterable[Any]) -> dict[object, Any]:
    """What stands for each value in a table. Those that read alike get their place, as in "<lambda> #2"."""
    distinct = _distinct(values)
    counts = Counter(map(as_label, distinct))
    labels = {}
    for place, value in enumerate(distinct, start=1):
        label = as_label(value)
        labels[_identity(value)] = f"{label} #{place}" if counts[label] > 1 else _plain(value)
    return labels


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
