"""One expression of a formula, such as `log(x)` or `I(a^2 / b)`, and its binding to the columns of a table."""

import ast
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calpha.data import functions, syntax
from calpha.data.columns import Table, View
from calpha.data.functions import FACTORS, NAMES, SUMMARIES
from calpha.errors import CalphaError, listing, one_line, unknown

_STATA = re.compile(r"([LFD])(\d*)\.(.+)|([ic])\.(.+)", re.IGNORECASE)
SHIFTS = {"lag": 1, "lead": -1, "diff": 1}
# How a function wants a column that is its first argument. Any other wants a value.
_VIEWS: dict[str, View] = {**dict.fromkeys(FACTORS, "factor"), "as.character": "factor", "as.numeric": "stored"}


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
    words: dict[str, str]

    @staticmethod
    def parse(text: str) -> "Expression":
        return Expression(*syntax.parse(text))

    @staticmethod
    def column(name: str) -> "Expression":
        return Expression(ast.Name("_0_", ast.Load()), {"_0_": f"`{name}`"})

    def __str__(self) -> str:
        if isinstance(self.tree, ast.Name):
            return self.word(self.tree)
        return syntax.spell(self.tree, self.words)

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
        called = [call.func for call in calls]
        names = {self.word(node) for node in nodes if node not in called}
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

    @property
    def shifts(self) -> bool:
        return any(isinstance(source, Shift) for source in self.inputs.values())

    def uses(self) -> Iterator[Use]:
        for source in self.inputs.values():
            yield from source.of.uses() if isinstance(source, Shift) else [source]

    def evaluate(self, values: Mapping[str, pd.Series]) -> Any:
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():  # log(0) is reported later, by column
                warnings.simplefilter("ignore", RuntimeWarning)
                return eval(self.code, {**self.constants, **values})
        except MemoryError:
            raise
        except Exception as error:  # the user's own expression
            reason = re.sub(r"^[\w.<>]+\(\) (?=takes|got|missing)", "the function ", one_line(error))
            raise CalphaError(f"cannot evaluate {self.text!r} in the formula: {reason}") from None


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
        if isinstance(node, ast.Compare):
            return self._comparison(node)
        if isinstance(node, ast.BinOp):
            return self._binary(node)
        if isinstance(node, ast.UnaryOp):
            if isinstance(node.op, ast.Not):
                return self._applied(functions.negation, self.bound(node.operand))
            return ast.UnaryOp(node.op, self._applied(functions.number, self.bound(node.operand)))

        def rebuilt(part: Any) -> Any:
            if isinstance(part, list):
                return [rebuilt(item) for item in part]
            if isinstance(part, ast.keyword):
                return self._keyword(part)
            return self.bound(part) if isinstance(part, ast.expr) else part

        return type(node)(**{field: rebuilt(part) for field, part in ast.iter_fields(node)})

    def _applied(self, function: Callable[..., Any], *arguments: ast.expr) -> ast.expr:
        return ast.Call(self._hold(self.constants, function), list(arguments), [])

    def _binary(self, node: ast.BinOp) -> ast.expr:
        if isinstance(node.op, ast.MatMult):
            return self._membership(node.left, node.right)
        cast = functions.number
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            cast = functions.truth
        elif isinstance(node.op, ast.Pow):
            cast = functions.real
        left, right = (self._applied(cast, self.bound(side)) for side in (node.left, node.right))
        return ast.BinOp(left, node.op, right)

    def _comparison(self, node: ast.Compare) -> ast.expr:
        if len(node.ops) > 1:
            raise CalphaError(f"in {self.expression}, join two comparisons with &, as in a < x & x < b")
        operator, left, right = node.ops[0], node.left, node.comparators[0]
        if _is_string(left) and isinstance(operator, ast.Eq | ast.NotEq):
            left, right = right, left
        if isinstance(operator, ast.In) or (isinstance(operator, ast.Eq) and _is_string(right)):
            return self._membership(left, right)
        if isinstance(operator, ast.NotIn) or (isinstance(operator, ast.NotEq) and _is_string(right)):
            return self._applied(functions.negation, self._membership(left, right))
        view: View = "name" if _is_string(left) or _is_string(right) else "value"
        left, right = (self._applied(functions.defined, self.bound(side, view)) for side in (left, right))
        return ast.Compare(left, [operator], [right])

    def _membership(self, column: ast.expr, values: ast.expr) -> ast.expr:
        strings = [str(node.value) for node in ast.walk(values) if isinstance(node, ast.Constant) and _is_string(node)]
        name = self.expression.word(column)
        if strings and name and self.table.find(name) is not None:
            levels = pd.Series(self.table.column(name, "name").cat.categories)
            with suppress(ValueError):  # a string that is no date is refused when it is evaluated
                if absent := [repr(string) for string in strings if not functions.is_in(levels, string).any()]:
                    known = listing(map(repr, functions.as_character(levels)))
                    self.table.warnings[f"no row has {name} equal to {listing(absent)}; its values are {known}"] = None
        return self._applied(functions.is_in, self.bound(column, "name" if strings else "value"), self.bound(values))

    def _keyword(self, keyword: ast.keyword) -> ast.keyword:
        name, word = self.expression.words.get(str(keyword.arg)), self.expression.word(keyword.value)
        # R's short TRUE and FALSE, which a panel may have as columns too.
        if word in ("T", "F") and (name in ("raw", "center", "scale") or self.table.find(word) is None):
            return ast.keyword(name, ast.Constant(word == "T"))
        return ast.keyword(name, self.bound(keyword.value))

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
        first, *attributes = name.split(".")
        found = reduce(lambda value, part: getattr(value, part, None), attributes, NAMES.get(first))
        owner, _, attribute = name.rpartition(".")
        is_ours = found is not None and owner in ("np", "contr")
        if owner and not is_ours and self.table.find(owner) is not None:
            return ast.Attribute(self._variable(owner, "value"), attribute, ast.Load())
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
        keywords = node.keywords
        if name in SUMMARIES:
            keywords = [keyword for keyword in keywords if self.expression.words.get(str(keyword.arg)) != "na.rm"]
        self._check_arguments(call, self.constants.get(getattr(function, "id", "")))
        arguments = [self.bound(argument, _VIEWS.get(name, "value")) for argument in node.args[:1]]
        arguments += [self.bound(argument) for argument in node.args[1:]]
        return ast.Call(function, arguments, [self._keyword(keyword) for keyword in keywords])

    def _check_arguments(self, call: Expression, function: Any) -> None:
        """Refuse or point out calls that would run, and mean something else than they seem to."""
        assert isinstance(call.tree, ast.Call)
        name, count = call.function, len(call.tree.args)
        if isinstance(function, np.ufunc) and count > function.nin:
            raise CalphaError(f"in {call}, NumPy would overwrite the last argument; {name} takes {function.nin}")
        if name in ("min", "max") and count > 1:
            self.table.notes[f"as in R, {call} is one number for all rows; p{name}() gives one for each row"] = None


def _is_string(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)
