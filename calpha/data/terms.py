"""The right of a formula: its tokens, and the terms that R's operators make of them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from formulaic.errors import FormulaicError
from formulaic.parser.algos import tokenize

from calpha import limits
from calpha.data.expressions import Expression
from calpha.data.remarks import Remarks
from calpha.errors import CalphaError, one_line

Token = str | Expression
Term = tuple[Expression, ...]  # a product; the intercept is the empty one

# R's operators between two sets of terms, the loosest first. A sign before one set, and then ^, bind more tightly.
PRECEDENCE = (("+", "-"), ("*", "/"), ("%in%",), (":",))
POWERS = ("^", "**")
BARS = ("|", "||")
OPERATORS = (*(operator for level in PRECEDENCE for operator in level), *POWERS, *BARS, "(", ")")
MOST_PRODUCTS = 20 * limits.COLUMNS  # that an operator may form, since many of them can turn out to be one term
NO_TERM = "a number is no term; put arithmetic inside I(), as in I(x / 2)"


def term_name(term: Term) -> str:
    return ":".join(map(str, term)) or "1"


def variables(term: Term) -> frozenset[str]:
    """Two terms with the same variables are one, as x:z and z:x are."""
    return frozenset(map(str, term))


class Expansion(NamedTuple):
    """The ``terms``, lowest degree first, and every expression in the ``order`` in which it was first written."""

    terms: list[Term]
    order: list[Expression]


@dataclass(frozen=True)
class Terms:
    """A sum of terms. ``tokens`` are operators, numbers and expressions, and the dot."""

    tokens: Sequence[Token]

    @property
    def has_dot(self) -> bool:
        return "." in self.tokens

    @property
    def expressions(self) -> list[Expression]:
        return [token for token in self.tokens if isinstance(token, Expression)]

    def expand(self, dot: Sequence[str] = (), remarks: Remarks | None = None) -> Expansion:
        """``dot`` names the columns that a dot stands for."""
        algebra = _Algebra(self.tokens, dot, remarks or Remarks())
        try:
            terms = algebra.whole()
        except RecursionError:
            raise _unreadable("its brackets or signs are nested too deeply") from None
        intercept: list[Term] = [()] if algebra.has_intercept else []
        return Expansion(intercept + sorted(terms.values(), key=len), list(algebra.written.values()))


def parse_terms(text: str) -> Terms:
    try:
        return Terms([ours for token in tokenize(text) for ours in _tokens(token, text)])
    except FormulaicError as error:
        if "%%" in text:
            raise _unknown_operator("%%") from None
        raise _unreadable(one_line(error)) from None


def _tokens(token: Any, text: str) -> Sequence[Token]:
    """Ours, from one of formulaic's. That may hold a run of operators, and drops the per cent signs of %in%."""
    kind, spelling = token.kind.value, token.token
    if kind == "python":
        return _lags(spelling)
    if kind == "name":
        return [Expression.column(spelling)]
    if spelling[0] in "\"'":
        raise CalphaError(f"in a formula, write {spelling} between backquotes: `{spelling[1:-1]}`")
    if kind == "value" or spelling == ".":
        return [spelling]
    if text[token.source_start] == "%":
        operators = [f"%{spelling}%"]
    else:
        operators = re.findall(r"\*\*|\|\||[<>=!]=|.", spelling)
    for operator in operators:
        if operator not in OPERATORS:
            raise _unknown_operator(operator)
    return operators


def _lags(code: str) -> Sequence[Token]:
    """plm's lag(x, 1:3) is the sum of three lags."""
    several = re.fullmatch(r"(lag|lead)\((.+),\s*(\d\d?):(\d\d?)\)", code)
    if not several:
        return [Expression.parse(code)]
    function, column, first, last = several.groups()
    each = [f"{function}({column}, {by})" for by in range(int(first), int(last) + 1)]
    return parse_terms(f"({' + '.join(each)})").tokens


def _unknown_operator(operator: str) -> CalphaError:
    if operator == "#":
        return CalphaError("write an interaction as a:b for Stata's a#b, and as a*b for a##b")
    if operator in ("!", "&", "<", ">", "<=", ">=", "==", "!="):
        return CalphaError(f"a condition with {operator} must stand inside I(), as in I(x > 0 & !z)")
    return CalphaError(f"the operator {operator} is not known between terms; those that are known are + - : * / ^ %in%")


def _unreadable(reason: str) -> CalphaError:
    return CalphaError(f"cannot evaluate the formula: {reason}")


TermSet = dict[frozenset[str], Term]  # in the order of their first mention, each under its variables


class _Algebra:
    """Reads the tokens from left to right, by the rules of R's terms().

    There 0 and 1 are no terms. Wherever they stand they switch the intercept, and the last switch holds.
    """

    def __init__(self, tokens: Sequence[Token], dot: Sequence[str], remarks: Remarks) -> None:
        self.unread, self.dot, self.remarks = list(reversed(tokens)), dot, remarks
        self.written: dict[str, Expression] = {}
        self.has_intercept = True
        self.is_subtracting = False

    def whole(self) -> TermSet:
        terms = self._level(0) if self.unread else {}
        if self.unread:
            raise self._out_of_place()
        return terms

    def _take(self, *operators: str) -> str | None:
        """The next token, if it is one of these."""
        return str(self.unread.pop()) if self.unread and self.unread[-1] in operators else None

    def _out_of_place(self) -> CalphaError:
        if not self.unread:
            return _unreadable("it ends where a term or a closing bracket should follow")
        if self.unread[-1] in BARS:
            return CalphaError("a random part stands in brackets of its own, as in y ~ x + (1 + x || group)")
        return _unreadable(f"'{self.unread[-1]}' is out of place; is an operator or a term missing before it?")

    def _level(self, level: int) -> TermSet:
        """A run of operands, joined by the operators of this level of PRECEDENCE."""
        if level == len(PRECEDENCE):
            return self._signed()
        terms = self._level(level + 1)
        while operator := self._take(*PRECEDENCE[level]):
            if operator == "+":
                terms = _joined(terms, self._level(level + 1))
            elif operator == "-":
                removed = self._subtracted(level + 1)
                terms = {key: term for key, term in terms.items() if key not in removed}
            else:
                terms = self._product(operator, terms, self._level(level + 1))
        return terms

    def _subtracted(self, level: int) -> TermSet:
        self.is_subtracting = not self.is_subtracting
        terms = self._level(level)
        self.is_subtracting = not self.is_subtracting
        return terms

    def _signed(self) -> TermSet:
        sign = self._take("+", "-")
        if sign == "-":  # with nothing on its left to take terms from
            self._subtracted(len(PRECEDENCE))
            return {}
        if sign == "+":
            return self._signed()
        terms = self._operand()
        return self._power(terms) if self._take(*POWERS) else terms

    def _operand(self) -> TermSet:
        if self._take("("):
            terms = self._level(0)
            if not self._take(")"):
                raise self._out_of_place()
            return terms
        if not self.unread or self.unread[-1] in OPERATORS:
            raise self._out_of_place()
        token = self.unread.pop()
        if isinstance(token, Expression):
            return self._singles([token])
        if token == ".":
            if not self.dot:
                raise CalphaError("the dot in the formula stands for no column: all have another use")
            return self._singles(map(Expression.column, self.dot))
        if token not in ("0", "1"):
            raise _unreadable(NO_TERM)
        self.has_intercept = (token == "1") != self.is_subtracting
        return {}

    def _singles(self, expressions: Iterable[Expression]) -> TermSet:
        return _set_of((self.written.setdefault(str(expression), expression),) for expression in expressions)

    def _product(self, operator: str, left: TermSet, right: TermSet) -> TermSet:
        if not (left and right):  # R would drop the other side too, and say nothing
            raise _unreadable(f"one side of {operator} has no term; {NO_TERM}")
        if operator == "%in%":
            return _crossed(left, _all_in_one(right))
        if operator == "/":
            return _joined(left, _crossed(_all_in_one(left), right))
        if left.keys() == right.keys():
            self._tell_of_collapse(left, power=2)
        if operator == ":":
            return _crossed(left, right)
        return _joined(_joined(left, right), _crossed(left, right))

    def _power(self, base: TermSet) -> TermSet:
        exponent = self.unread.pop() if self.unread else ""
        if not (isinstance(exponent, str) and exponent.isdecimal() and int(exponent)):
            raise _unreadable("outside I(), ^ crosses terms; for a power write I(x^0.5)")
        self._tell_of_collapse(base, int(exponent))
        terms = base
        for _ in range(min(int(exponent), len(base)) - 1):
            terms = _crossed(base, terms)
        return terms

    def _tell_of_collapse(self, terms: TermSet, power: int) -> None:
        """Whoever crosses one variable with itself seems to mean arithmetic."""
        names = [name for key in terms for name in key]
        if len(names) == 1 and power > 1:
            (name,) = names
            self.remarks.note(
                f"outside I(), a power of {name} is just {name}; for the power itself write I({name}^{power})"
            )


def _set_of(terms: Iterable[Term]) -> TermSet:
    found: TermSet = {}
    for term in terms:
        found.setdefault(variables(term), term)
    return _within_limit(found)


def _joined(left: TermSet, right: TermSet) -> TermSet:
    return _within_limit(left | {key: term for key, term in right.items() if key not in left})


def _within_limit(terms: TermSet) -> TermSet:
    limits.within_limit("the number of terms in the formula", len(terms), limits.COLUMNS)
    return terms


def _crossed(left: TermSet, right: TermSet) -> TermSet:
    if len(left) * len(right) > MOST_PRODUCTS:
        raise CalphaError(f"the formula expands to more terms than the limit of {limits.COLUMNS:,}")
    return _set_of(_interaction(one, other) for one in left.values() for other in right.values())


def _all_in_one(terms: TermSet) -> TermSet:
    return _set_of([_interaction(*terms.values())])


def _interaction(*terms: Term) -> Term:
    return tuple({str(part): part for term in terms for part in term}.values())
