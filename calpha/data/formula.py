"""The structure of a formula: its outcome, its terms, its offsets and its random parts. formulaic parses it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from math import prod
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.algos import tokenize

from calpha import limits
from calpha.data.expressions import Expression
from calpha.data.functions import FACTORS
from calpha.errors import CalphaError, one_line

Term = tuple[Expression | float, ...]  # a product; the intercept is the empty one


@dataclass(frozen=True)
class Terms:
    """A sum of terms. ``tokens`` are operators, numbers and expressions, and the dot."""

    tokens: Sequence[str | Expression]

    @property
    def has_dot(self) -> bool:
        return "." in self.tokens

    @property
    def expressions(self) -> list[Expression]:
        return [token for token in self.tokens if isinstance(token, Expression)]

    def expand(self, dot: Sequence[str] = (), notes: dict[str, None] | None = None) -> list[Term]:
        """The terms, lowest degree first, with ``dot`` the columns that a dot stands for."""
        known: dict[str, Expression] = {}
        names: dict[str, str] = {}

        def spelt(token: str | Expression) -> str:
            if isinstance(token, Expression):
                known.setdefault(name := names.setdefault(str(token), f"v{len(names)}"), token)
                return name
            if token == "." and not dot:
                raise CalphaError("the dot in the formula stands for no column: all have another use")
            return f"({' + '.join(spelt(Expression.column(name)) for name in dot)})" if token == "." else token

        text = " ".join(map(spelt, self.tokens))
        try:
            found = _expanded(DefaultFormulaParser().get_ast(text), known, {} if notes is None else notes)
        except (FormulaicError, SyntaxError, StopIteration, TypeError) as error:
            reason = re.sub(r"\bv\d+\b", lambda name: str(known.get(name[0], name[0])), one_line(error))
            raise CalphaError(f"cannot evaluate the formula: {reason}") from None
        terms = [tuple(known.get(f.expr) or float(f.expr) for f in term.factors if f.expr != "1") for term in found]
        if any(term and all(isinstance(part, float) for part in term) for term in terms):
            raise CalphaError(
                "cannot evaluate the formula: a number is no term; put arithmetic inside I(), as in I(x / 2)"
            )
        return sorted(terms, key=lambda term: sum(isinstance(part, Expression) for part in term))


def _expanded(node: Any, known: dict[str, Expression], notes: dict[str, None]) -> Any:
    """formulaic's own algebra, a step at a time, so that a huge expansion is refused before it is made."""
    sums = []
    while getattr(node, "args", None) and node.operator.symbol in ("+", "-") and len(node.args) == 2:
        sums.append(node)  # a long sum is a deep tree, which recursion could not descend
        node = node.args[0]
    if not hasattr(node, "args"):
        terms = node.to_terms()
    else:
        symbol, sides = node.operator.symbol, [_expanded(arg, known, notes) for arg in node.args]
        if symbol == "/" and not all(factor.expr in known for term in sides[1] for factor in term.factors):
            raise CalphaError("cannot evaluate the formula: outside I(), / nests terms; to divide write I(x / 2)")
        terms = _power(node, *sides) if symbol in ("^", "**") else _applied(node, *sides)
        if symbol in ("^", "**", "*", ":") and len(terms) == 1 and terms == sides[0] and str(*terms) in known:
            name, power = known[str(*terms)], str(*sides[1]) if symbol in ("^", "**") else "2"
            if power != "1":
                notes[
                    f"outside I(), a power of {name} is just {name}; for the power itself write I({name}^{power})"
                ] = None
    for node in reversed(sums):
        terms = node.operator.to_terms(terms, _expanded(node.args[1], known, notes))
        limits.within_limit("the number of terms in the formula", len(terms), limits.COLUMNS)
    return terms


def _applied(node: Any, *sides: Any) -> Any:
    if prod(map(len, sides)) > 20 * limits.COLUMNS:
        raise CalphaError(f"the formula expands to more terms than the limit of {limits.COLUMNS:,}")
    terms = node.operator.to_terms(*sides)
    limits.within_limit("the number of terms in the formula", len(terms), limits.COLUMNS)
    return terms


def _power(node: Any, base: Any, exponent: Any) -> Any:
    power = " ".join(map(str, exponent))
    if not power.isdigit():
        raise CalphaError("cannot evaluate the formula: outside I(), ^ crosses terms; for a power write I(x^0.5)")
    terms = base
    for _ in range(min(int(power), len(base)) - 1):
        terms = _applied(DefaultFormulaParser(include_intercept=False).get_ast("a:b"), terms, base)
    return terms


@dataclass(frozen=True)
class Bar:
    """(1 + x | g): coefficients that vary by group. With || they vary independently."""

    terms: Terms
    group: str
    correlated: bool


@dataclass(frozen=True)
class Formula:
    text: str
    left: Expression
    right: Terms
    offsets: list[Expression] = field(default_factory=list)
    bars: list[Bar] = field(default_factory=list)

    @staticmethod
    def parse(text: str) -> "Formula":
        # The left is arithmetic, which formulaic would read as terms, so it is split off first.
        sides = re.fullmatch(r"((?:`[^`]*`|[^~`])+)~((?:`[^`]*`|[^~`])*)", text)
        if not sides or not sides[1].strip():
            raise CalphaError(f"the formula {text!r} must have the form 'y ~ x1 + x2'")
        kept: list[str | Expression] = []
        offsets, bars = [], []
        for sign, part in _summands(parse_terms(sides[2]).tokens):
            bar = [i for i, token in enumerate(part) if token in ("|", "||")]
            if bar:
                bars.append(_bar(part, bar[0]))
            elif len(part) == 1 and isinstance(part[0], Expression) and part[0].function == "offset" and sign != "-":
                offsets.append(part[0].arguments("x")[0])
            else:
                kept += [sign, *part] if sign else part
        left = re.sub(r"^\s*\{(.*)\}\s*$", r"\1", sides[1])
        return Formula(" ".join(text.split()), Expression.parse(left), Terms(kept), offsets, bars)

    def possible_columns(self) -> set[str]:
        expressions = [self.left, *self.offsets, *self.right.expressions]
        return {bar.group for bar in self.bars}.union(*(one.possible_columns() for one in expressions))


def parse_terms(text: str) -> Terms:
    tokens: list[str | Expression] = []
    try:
        for token in tokenize(text):
            if token.kind.value == "python":
                tokens += _lags(token.token)
            elif token.kind.value == "name":
                tokens.append(Expression.column(token.token))
            elif token.kind.value == "operator" and "#" in token.token:
                raise CalphaError("write an interaction as a:b for Stata's a#b, and as a*b for a##b")
            elif "!" in token.token or "&" in token.token or token.token in ("<", ">", "<=", ">=", "=="):
                raise CalphaError(f"a condition with {token.token} must stand inside I(), as in I(x > 0 & !z)")
            elif token.token == "in":
                tokens.append("%in%")
            elif token.token[0] in "\"'":
                raise CalphaError(f"in a formula, write {token.token} between backquotes: `{token.token[1:-1]}`")
            else:
                tokens.append(token.token)
    except FormulaicError as error:
        raise CalphaError(f"cannot evaluate the formula: {one_line(error)}") from None
    return Terms(tokens)


def _lags(code: str) -> list[str | Expression]:
    """plm's lag(x, 1:3) is the sum of three lags."""
    several = re.fullmatch(r"(lag|lead)\((.+),\s*(\d\d?):(\d\d?)\)", code)
    if not several:
        return [Expression.parse(code)]
    each = [f"{several[1]}({several[2]}, {by})" for by in range(int(several[3]), int(several[4]) + 1)]
    return list(parse_terms(f"({' + '.join(each)})").tokens)


def _summands(tokens: Sequence[str | Expression]) -> Iterator[tuple[str, list[str | Expression]]]:
    """The parts between the signs that stand outside all brackets, each with the sign before it."""
    depth, sign = 0, ""
    part: list[str | Expression] = []
    for token in tokens:
        depth += (token == "(") - (token == ")")
        if depth == 0 and isinstance(token, str) and not token.strip("+-"):
            yield sign, part
            sign, part = token, []
        else:
            part.append(token)
    yield sign, part


def _bar(part: Sequence[str | Expression], at: int) -> Bar:
    if part[0] != "(" or part[-1] != ")":
        raise CalphaError("the formula has a '|' part; give groups as `entity`, and their dummies as C(group)")
    group = part[at + 1 : -1]
    if len(group) != 1 or not isinstance(group[0], Expression):
        raise CalphaError("after | give one column of groups; nested and crossed groups are not tested")
    column = group[0].arguments("x")[0] if group[0].function in FACTORS else group[0]
    return Bar(Terms(part[1:at]), str(column), part[at] == "|")
