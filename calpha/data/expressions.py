"""One expression of a formula, such as `log(x)` or `I(a^2 / b)`: R's spelling, read by Python's parser."""

import ast
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from calpha import limits
from calpha.data.columns import Table, View
from calpha.errors import CalphaError, one_line, unknown

# Any name can be a column's, so each gets a stand-in that Python accepts. The parser then says which are variables.
_WORD = re.compile(r""""[^"]*"|'[^']*'|\^|`[^`]+`|(?<![\w.])[^\W\d][\w.]*""")
_OPERATORS = ("and", "or", "not", "in", "is", "if", "else", "True", "False", "None")
_STATA = re.compile(r"([LFD])(\d*)\.(.+)|([ic])\.(.+)", re.IGNORECASE)
SHIFTS = {"lag": 1, "lead": -1, "diff": 1}
FACTORS = ("C", "factor", "as.factor")


def _basis(name: str, values: Any, *more: Any, **options: Any) -> Any:
    for size in (*more[:1], options.get("degree"), options.get("df")):
        limits.within_limit(f"the degree of {name}()", size or 0, limits.BASIS_DEGREE)
    return TRANSFORMS[name](values, *more, **options)


def _number(values: Any) -> Any:
    """In arithmetic TRUE is 1, as in R."""
    return values.astype(float) if getattr(values, "dtype", None) == np.dtype(bool) else values


def _real(values: Any) -> Any:
    """A power of whole numbers must overflow as floats do, where Python would run on."""
    return float(values) if isinstance(values, int) else _number(values)


NAMES: dict[str, Any] = {
    **{name: value for name, value in TRANSFORMS.items() if name not in ("lag", "Q")},
    **{name: getattr(np, name) for name in ("sqrt", "abs", "log1p", "expm1", "floor", "round", "sign", "sin", "cos")},
    **{name: getattr(np, name) for name in ("mean", "median", "min", "max", "pi")},
    **{name: partial(_basis, name) for name in ("poly", "bs", "cc", "cr", "cs")},
    **dict.fromkeys(FACTORS, TRANSFORMS["C"]),
    "log": lambda x, base=None: np.log(x) if base is None else np.log(x) / np.log(base),
    "ln": np.log,
    "exp10": lambda x: 10.0**x,
    "asinh": np.arcsinh,
    "ceiling": np.ceil,
    "sd": partial(np.std, ddof=1),
    "ifelse": np.where,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "as.numeric": _number,
    "TRUE": True,
    "FALSE": False,
}


class Use(NamedTuple):
    column: str
    view: View


class Shift(NamedTuple):
    """``of``, so many periods earlier; with ``difference``, its change since then."""

    of: "Bound"
    by: int
    difference: bool = False


@dataclass(frozen=True)
class Expression:
    """``words`` gives the user's spelling of each name in ``tree``."""

    tree: ast.expr
    words: Mapping[str, str]

    @staticmethod
    def parse(text: str) -> "Expression":
        words: dict[str, str] = {}

        def stand_in(match: re.Match[str]) -> str:
            if match[0][0] in "\"'" or match[0] in _OPERATORS:
                return match[0]
            if match[0] == "^":  # in the text, since Python's ^ binds more loosely than a power
                return "**"
            words[name := f"_{len(words)}_"] = match[0]
            return name

        try:
            return Expression(ast.parse(f"({_WORD.sub(stand_in, text)}\n)", mode="eval").body, words)
        except (SyntaxError, RecursionError):
            raise CalphaError(f"cannot evaluate {text.strip()!r} in the formula: it is not an expression") from None

    @staticmethod
    def column(name: str) -> "Expression":
        return Expression(ast.Name("_0_", ast.Load()), {"_0_": f"`{name}`"})

    def __str__(self) -> str:
        if isinstance(self.tree, ast.Name):
            return self.word(self.tree)
        return re.sub(r"\b_\d+_\b", lambda match: self.words.get(match[0], match[0]), ast.unparse(self.tree))

    def word(self, node: ast.AST) -> str:
        return self.words[node.id].strip("`") if isinstance(node, ast.Name) else ""

    @property
    def function(self) -> str:
        """The name of the outermost call, if the expression is one."""
        return self.word(self.tree.func) if isinstance(self.tree, ast.Call) else ""

    def arguments(self, *names: str) -> list["Expression"]:
        """The call's arguments in the order of ``names``, whether given by position or by name."""
        assert isinstance(self.tree, ast.Call)
        named = {self.words[str(keyword.arg)]: keyword.value for keyword in self.tree.keywords}
        found = self.tree.args + [named.pop(name) for name in names if name in named]
        if named or not 0 < len(found) <= len(names):
            raise CalphaError(f"{self} must have the form {self.function}({', '.join(names)})")
        return [Expression(node, self.words) for node in found]

    def possible_columns(self) -> set[str]:
        """Every name that may turn out to be a column's, before the data are seen."""
        nodes = list(ast.walk(self.tree))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        functions = [call.func for call in calls]
        names = {self.word(node) for node in nodes if node not in functions}
        names |= {self.word(node).rpartition(".")[0] for node in nodes}
        names |= {
            str(getattr(call.args[0], "value", "")) for call in calls if self.word(call.func) == "Q" and call.args
        }
        return (names | {name.partition(".")[2] for name in names}) - {""}

    def bind(self, table: Table, view: View) -> "Bound":
        binder = _Binder(self, table)
        tree = ast.fix_missing_locations(ast.Expression(binder.bound(self.tree, view)))
        return Bound(str(self), compile(tree, "<formula>", "eval"), binder.inputs, binder.constants)


@dataclass(frozen=True)
class Bound:
    """An expression whose names have been looked up. ``inputs`` are those that take a value in each row."""

    text: str
    code: Any
    inputs: Mapping[str, Use | Shift]
    constants: Mapping[str, Any]

    def uses(self) -> Iterator[Use]:
        for source in self.inputs.values():
            yield from source.of.uses() if isinstance(source, Shift) else [source]

    def evaluate(self, values: Mapping[str, pd.Series]) -> Any:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():  # log(0) is reported later, by column
                warnings.simplefilter("ignore", RuntimeWarning)
                return eval(self.code, {"_number": _number, "_real": _real, **self.constants, **values})
        except (CalphaError, MemoryError):
            raise
        except Exception as error:  # the user's own expression
            raise CalphaError(f"cannot evaluate {self.text!r} in the formula: {one_line(error)}") from None


class _Binder:
    """Decides for each name whether it is a column, and in which view, or a function or constant."""

    def __init__(self, expression: Expression, table: Table) -> None:
        self.expression, self.table = expression, table
        self.inputs: dict[str, Use | Shift] = {}
        self.constants: dict[str, Any] = {}

    def bound(self, node: ast.expr, view: View = "value") -> ast.expr:
        if isinstance(node, ast.Name):
            return self._variable(self.expression.word(node), view)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            return self._call(node, view)
        text = isinstance(node, ast.Compare) and any(
            isinstance(side, ast.Constant) and isinstance(side.value, str) for side in [node.left, *node.comparators]
        )
        operand: Callable[[ast.expr], ast.expr] = partial(self.bound, view="name" if text else "value")
        if isinstance(getattr(node, "op", None), ast.Add | ast.Sub | ast.Mult | ast.Pow | ast.USub):
            cast = "_real" if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Pow) else "_number"
            operand = lambda part: ast.Call(ast.Name(cast, ast.Load()), [self.bound(part)], [])  # noqa: E731

        def rebuilt(part: Any) -> Any:
            if isinstance(part, list):
                return [rebuilt(item) for item in part]
            if isinstance(part, ast.keyword):
                return self._keyword(part)
            return operand(part) if isinstance(part, ast.expr) else part

        return type(node)(**{field: rebuilt(part) for field, part in ast.iter_fields(node)})

    def _keyword(self, keyword: ast.keyword) -> ast.keyword:
        return ast.keyword(self.expression.words.get(str(keyword.arg)), self.bound(keyword.value))

    def _hold(self, place: dict[str, Any], value: Any) -> ast.Name:
        place[name := f"_{len(self.inputs) + len(self.constants)}"] = value
        return ast.Name(name, ast.Load())

    def _variable(self, name: str, view: View) -> ast.expr:
        if self.table.find(name) is not None:
            return self._hold(self.inputs, Use(name, view))
        if (stata := _STATA.fullmatch(name)) and stata[4]:
            return self._variable(stata[5], "factor" if stata[4].lower() == "i" else "value")
        if stata:
            operator, order = stata[1].upper(), int(stata[2] or 1)
            inner = f"D{order - 1}.{stata[3]}" if operator == "D" and 1 < order < 10 else stata[3]
            by = {"L": order, "F": -order, "D": 1}[operator]
            return self._hold(
                self.inputs, Shift(Expression.column(inner).bind(self.table, "value"), by, operator == "D")
            )
        known = self._known(name)
        # Alone, a function's name is a mistaken column: log in y ~ log.
        if known is None or (view != "value" and name in NAMES):
            self.table.raw(name)
        assert known is not None
        return known

    def _known(self, name: str) -> ast.expr | None:
        """A function or constant of ours, or an attribute of one or of a column."""
        if name in NAMES:
            return self._hold(self.constants, NAMES[name])
        owner, _, attribute = name.rpartition(".")
        if owner and self.table.find(owner) is not None:
            return ast.Attribute(self._variable(owner, "value"), attribute, ast.Load())
        first, *attributes = name.split(".")
        found = reduce(lambda value, part: getattr(value, part, None), attributes, NAMES.get(first))
        return None if found is None else self._hold(self.constants, found)

    def _call(self, node: ast.Call, view: View) -> ast.expr:
        call = Expression(node, self.expression.words)
        name = call.function.removeprefix("plm.")
        if name == "Q":
            return self._variable(str(getattr(call.arguments("name")[0].tree, "value", "")), view)
        if name in SHIFTS:
            of, *periods = call.arguments("x", "k", "n", "lag")
            if len(periods) > 1 or not re.fullmatch(r"-?\d{1,6}", by := str(periods[0]) if periods else "1"):
                raise CalphaError(f"{call} needs a whole number of periods, as in {name}({of}, 2)")
            inner = of.bind(self.table, "value" if name == "diff" else view)
            return self._hold(self.inputs, Shift(inner, SHIFTS[name] * int(by), name == "diff"))
        if name in ("offset", "cbind", "Surv"):
            place = "by itself, added to the others" if name == "offset" else "alone on the left of ~"
            raise CalphaError(f"{call} must stand {place}")
        function = self._known(name)
        if function is None:
            raise unknown("function", name, [*NAMES, *SHIFTS])
        views: list[View] = ["factor" if name in FACTORS and not j else "value" for j in range(len(node.args))]
        return ast.Call(function, list(map(self.bound, node.args, views)), list(map(self._keyword, node.keywords)))
