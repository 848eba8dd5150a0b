"""Deciding what each name in an expression is: a column, in some view, or a function or constant.

Only the columns' names are looked at. R's meaning of each operator is put in here too, as a call to `functions`.
"""

import ast
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from calpha.data import functions
from calpha.data.columns import View
from calpha.data.expressions import Bound, Expression, Match, Shift, Use
from calpha.data.functions import FACTORS, NAMES, SUMMARIES
from calpha.data.readers import Cells
from calpha.data.remarks import Remarks
from calpha.errors import CalphaError, unknown

SHIFTS = {"lag": 1, "lead": -1, "diff": 1}
_STATA_SHIFT = re.compile(r"(?P<operator>[LFD])(?P<order>\d*)\.(?P<name>.+)", re.IGNORECASE)
_STATA_TYPE = re.compile(r"(?P<type>[ic])\.(?P<name>.+)", re.IGNORECASE)
# How a function wants a column that is its first argument. Any other wants a value.
_VIEWS: dict[str, View] = {
    **dict.fromkeys(FACTORS, "factor"),
    "as.character": "factor",
    "as.numeric": "stored",
    "I": "as is",
}


def bind(expression: Expression, view: View, cells: Cells, remarks: Remarks) -> Bound:
    """``view`` applies if the whole expression is one column."""
    binder = _Binder(expression, cells, remarks)
    tree = ast.fix_missing_locations(ast.Expression(binder.bound(expression.tree, view)))
    code = compile(tree, "<formula>", "eval")
    return Bound(str(expression), code, inputs=binder.inputs, constants=binder.constants, matches=binder.matches)


class _Binder:
    """Rebuilds the tree with a numbered name for each input and constant."""

    def __init__(self, expression: Expression, cells: Cells, remarks: Remarks) -> None:
        self.expression, self.cells, self.remarks = expression, cells, remarks
        self.inputs: dict[str, Use | Shift] = {}
        self.constants: dict[str, Any] = {}
        self.matches: list[Match] = []

    def bound(self, node: ast.expr, view: View = "value") -> ast.expr:
        if isinstance(node, ast.Name):
            return self._variable(self.expression.word(node), view)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            return self._call(node, view)
        if isinstance(node, ast.Compare):
            return self._comparison(node)
        if isinstance(node, ast.BinOp):
            return self._binary(node, view)
        if isinstance(node, ast.UnaryOp):
            if isinstance(node.op, ast.Not):
                return self._applied(functions.negation, self.bound(node.operand))
            return ast.UnaryOp(node.op, self._applied(functions.number, self.bound(node.operand)))
        return type(node)(**{field: self._bound_part(part) for field, part in ast.iter_fields(node)})

    def _bound_part(self, part: Any) -> Any:
        if isinstance(part, list):
            return [self._bound_part(item) for item in part]
        if isinstance(part, ast.keyword):
            return self._keyword(part)
        return self.bound(part) if isinstance(part, ast.expr) else part

    def _hold(self, place: dict[str, Any], value: Any) -> ast.Name:
        name = f"_{len(self.inputs) + len(self.constants)}"
        place[name] = value
        return ast.Name(name, ast.Load())

    def _applied(self, function: Callable[..., Any], *arguments: ast.expr) -> ast.expr:
        return ast.Call(self._hold(self.constants, function), list(arguments), [])

    # Operators

    def _binary(self, node: ast.BinOp, view: View) -> ast.expr:
        if isinstance(node.op, ast.MatMult):  # R's %in%
            return self._membership(node.left, node.right)
        cast = functions.number
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            cast = functions.truth
        elif isinstance(node.op, ast.Pow):
            cast = functions.real
        of_sides: View = "duration" if view == "duration" else "value"  # as in stop - start
        left, right = (self._applied(cast, self.bound(side, of_sides)) for side in (node.left, node.right))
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
        if strings and name and self.cells.find(name) is not None:
            self.matches.append(Match(name, strings))
        return self._applied(functions.is_in, self.bound(column, "name" if strings else "value"), self.bound(values))

    # Names

    def _variable(self, name: str, view: View) -> ast.expr:
        if self.cells.find(name) is not None:
            return self._hold(self.inputs, Use(name, view))
        if typed := _STATA_TYPE.fullmatch(name):
            return self._variable(typed["name"], "factor" if typed["type"].lower() == "i" else "value")
        if shifted := _STATA_SHIFT.fullmatch(name):
            return self._stata_shift(shifted["operator"].upper(), int(shifted["order"] or 1), shifted["name"])
        known = self._known(name)
        is_operand = view in ("value", "as is", "duration")
        is_function_as_term = name in NAMES and not is_operand  # as log in y ~ log, which is a mistaken column
        if known is None or is_function_as_term:
            raise self.cells.unknown_column(name)
        return known

    def _stata_shift(self, operator: str, order: int, name: str) -> ast.expr:
        if operator == "D" and 1 < order < 10:  # a difference of differences
            name = f"D{order - 1}.{name}"
        by = {"L": order, "F": -order, "D": 1}[operator]
        is_difference = operator == "D"
        return self._shift(Expression.column(name), "value" if is_difference else "as is", by, is_difference)

    def _shift(self, of: Expression, view: View, by: int, difference: bool) -> ast.expr:
        inner = bind(of, view, self.cells, self.remarks)
        self.matches += inner.matches
        return self._hold(self.inputs, Shift(inner, by, difference))

    def _known(self, name: str) -> ast.expr | None:
        """A function or constant of ours, or an attribute of one or of a column."""
        if name in NAMES:
            return self._hold(self.constants, NAMES[name])
        first, *attributes = name.split(".")
        value = NAMES.get(first)
        for attribute in attributes:
            value = getattr(value, attribute, None)
        owner, _, attribute = name.rpartition(".")
        is_ours = value is not None and owner in ("np", "contr")
        if owner and not is_ours and self.cells.find(owner) is not None:
            return ast.Attribute(self._variable(owner, "value"), attribute, ast.Load())
        return None if value is None else self._hold(self.constants, value)

    # Calls

    def _call(self, node: ast.Call, view: View) -> ast.expr:
        call = Expression(node, self.expression.words)
        name = call.function.removeprefix("plm.")
        if name == "Q":
            return self._variable(str(getattr(call.arguments("name")[0].tree, "value", "")), view)
        if name in SHIFTS:
            return self._shift_call(name, call, view)
        if name in ("offset", "strata", "cbind", "Surv"):
            place = "alone on the left of ~" if name in ("cbind", "Surv") else "by itself, added to the others"
            raise CalphaError(f"{call} must stand {place}")
        function = self._known(name)
        if function is None:
            raise unknown("function", name, [*NAMES, *SHIFTS])
        keywords = node.keywords
        if name in SUMMARIES:
            keywords = [keyword for keyword in keywords if self.expression.words.get(str(keyword.arg)) != "na.rm"]
        self._check_arguments(call, self.constants.get(getattr(function, "id", "")))
        of_first: View = _VIEWS.get(name, "value")
        if name == "I" and view == "duration":
            of_first = view
        of_others: View = "as is" if name == "ifelse" else "value"
        arguments = [self.bound(argument, of_first) for argument in node.args[:1]]
        arguments += [self.bound(argument, of_others) for argument in node.args[1:]]
        return ast.Call(function, arguments, [self._keyword(keyword) for keyword in keywords])

    def _shift_call(self, name: str, call: Expression, view: View) -> ast.expr:
        of, *periods = call.arguments("x", "k", "n", "lag")
        by = str(periods[0]) if periods else "1"
        if len(periods) > 1 or not re.fullmatch(r"-?\d{1,6}", by):
            raise CalphaError(f"{call} needs a whole number of periods, as in {name}({of}, 2)")
        is_difference = name == "diff"
        return self._shift(of, "value" if is_difference else view, SHIFTS[name] * int(by), is_difference)

    def _keyword(self, keyword: ast.keyword) -> ast.keyword:
        name = self.expression.words.get(str(keyword.arg))
        word = self.expression.word(keyword.value)
        # R's short TRUE and FALSE, which the data may have as columns too.
        if word in ("T", "F") and (name in ("raw", "center", "scale") or self.cells.find(word) is None):
            return ast.keyword(name, ast.Constant(word == "T"))
        return ast.keyword(name, self.bound(keyword.value))

    def _check_arguments(self, call: Expression, function: Any) -> None:
        """Refuse or point out calls that would run, and mean something else than they seem to."""
        assert isinstance(call.tree, ast.Call)
        name, count = call.function, len(call.tree.args)
        if isinstance(function, np.ufunc) and count > function.nin:
            raise CalphaError(f"in {call}, NumPy would overwrite the last argument; {name} takes {function.nin}")
        if name in ("min", "max") and count > 1:
            self.remarks.note(f"as in R, {call} is one number for all rows; p{name}() gives one for each row")


def _is_string(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)
