"""One expression of a formula, such as `log(x)` or `I(a^2 / b)`, and the same bound to a table's columns."""

import ast
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from calpha.data import syntax
from calpha.data.columns import View
from calpha.errors import CalphaError, one_line


class Use(NamedTuple):
    column: str
    view: View


class Shift(NamedTuple):
    """``of``, so many periods earlier; with ``difference``, its change since then."""

    of: "Bound"
    by: int
    difference: bool = False


class Match(NamedTuple):
    """A comparison of a column with strings, any of which may be misspelt."""

    column: str
    strings: Sequence[str]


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
        given = self.tree.args + [named.pop(name) for name in names if name in named]
        if named or not 0 < len(given) <= len(names):
            raise CalphaError(f"{self} must have the form {self.function}({', '.join(names)})")
        return [Expression(node, self.words) for node in given]

    def listed(self) -> list["Expression"]:
        """The arguments of a call that takes any number, and no option."""
        assert isinstance(self.tree, ast.Call)
        if self.tree.keywords or not self.tree.args:
            raise CalphaError(f"{self} must have the form {self.function}(a) or {self.function}(a, b), without options")
        return [Expression(node, self.words) for node in self.tree.args]

    def possible_columns(self) -> set[str]:
        """Every name that may turn out to be a column's, before the data are seen."""
        nodes = list(ast.walk(self.tree))
        calls = [node for node in nodes if isinstance(node, ast.Call)]
        called = [call.func for call in calls]
        names = {self.word(node) for node in nodes if node not in called}
        names |= {self.word(node).rpartition(".")[0] for node in nodes}  # the x of x.mean
        for call in calls:
            if self.word(call.func) == "Q" and call.args:  # patsy's Q("a name")
                names.add(str(getattr(call.args[0], "value", "")))
        names |= {name.partition(".")[2] for name in names}  # the x of Stata's L.x
        return names - {""}


@dataclass(frozen=True)
class Bound:
    """An expression whose names have been looked up. ``inputs`` are those that take a value in each row."""

    text: str
    code: Any
    inputs: Mapping[str, Use | Shift]
    constants: Mapping[str, Any]
    matches: Sequence[Match]

    @property
    def shifts(self) -> bool:
        return any(isinstance(source, Shift) for source in self.inputs.values())

    def uses(self) -> Iterator[Use]:
        for source in self.inputs.values():
            if isinstance(source, Shift):
                yield from source.of.uses()
            else:
                yield source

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
