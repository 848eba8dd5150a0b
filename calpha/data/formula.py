"""The structure of a formula: its outcome, terms, offsets, random parts and fixed effects. formulaic parses it."""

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
from calpha.data.remarks import Remarks
from calpha.errors import CalphaError, one_line

Term = tuple[Expression | float, ...]  # a product; the intercept is the empty one
POWERS = ("^", "**")
MOST_PRODUCTS = 20 * limits.COLUMNS  # that an operator may form, since many of them can turn out to be one term


def term_name(term: Term) -> str:
    return ":".join(str(part) for part in term if not isinstance(part, float)) or "1"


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

    def expand(self, dot: Sequence[str] = (), remarks: Remarks | None = None) -> list[Term]:
        """The terms, lowest degree first, with ``dot`` the columns that a dot stands for."""
        # formulaic sees each expression as a plain name: v0, v1 and so on.
        stand_ins: dict[str, str] = {}
        expressions: dict[str, Expression] = {}

        def spelt(token: str | Expression) -> str:
            if isinstance(token, Expression):
                name = stand_ins.setdefault(str(token), f"v{len(stand_ins)}")
                expressions.setdefault(name, token)
                return name
            if token != ".":
                return token
            if not dot:
                raise CalphaError("the dot in the formula stands for no column: all have another use")
            return f"({' + '.join(spelt(Expression.column(name)) for name in dot)})"

        text = " ".join(map(spelt, self.tokens))
        try:
            products = _expanded(DefaultFormulaParser().get_ast(text), expressions, remarks or Remarks())
        except (FormulaicError, SyntaxError, StopIteration, TypeError) as error:
            reason = re.sub(r"\bv\d+\b", lambda name: str(expressions.get(name[0], name[0])), one_line(error))
            raise CalphaError(f"cannot evaluate the formula: {reason}") from None
        terms: list[Term] = []
        for product in products:
            factors = [factor.expr for factor in product.factors if factor.expr != "1"]
            if factors and not any(factor in expressions for factor in factors):
                raise CalphaError(
                    "cannot evaluate the formula: a number is no term; put arithmetic inside I(), as in I(x / 2)"
                )
            terms.append(tuple(expressions.get(factor) or float(factor) for factor in factors))
        return sorted(terms, key=lambda term: sum(isinstance(part, Expression) for part in term))


def _expanded(node: Any, expressions: dict[str, Expression], remarks: Remarks) -> Any:
    """formulaic's own algebra, a step at a time, so that a huge expansion is refused before it is made."""
    sums = []
    while getattr(node, "args", None) and node.operator.symbol in ("+", "-") and len(node.args) == 2:
        sums.append(node)  # a long sum is a deep tree, which recursion could not descend
        node = node.args[0]
    terms = _of_operator(node, expressions, remarks) if hasattr(node, "args") else node.to_terms()
    for node in reversed(sums):
        terms = node.operator.to_terms(terms, _expanded(node.args[1], expressions, remarks))
        limits.within_limit("the number of terms in the formula", len(terms), limits.COLUMNS)
    return terms


def _of_operator(node: Any, expressions: dict[str, Expression], remarks: Remarks) -> Any:
    """The terms of an operator, with a word where the user seems to have meant arithmetic."""
    symbol = node.operator.symbol
    sides = [_expanded(side, expressions, remarks) for side in node.args]
    if symbol == "/" and not all(factor.expr in expressions for term in sides[1] for factor in term.factors):
        raise CalphaError("cannot evaluate the formula: outside I(), / nests terms; to divide write I(x / 2)")
    terms = _power(*sides) if symbol in POWERS else _applied(node, *sides)
    is_crossed_with_itself = symbol in (*POWERS, "*", ":") and len(terms) == 1 and terms == sides[0]
    if is_crossed_with_itself and str(*terms) in expressions:
        name = expressions[str(*terms)]
        power = str(*sides[1]) if symbol in POWERS else "2"
        if power != "1":
            remarks.note(f"outside I(), a power of {name} is just {name}; for the power itself write I({name}^{power})")
    return terms


def _applied(node: Any, *sides: Any) -> Any:
    if prod(map(len, sides)) > MOST_PRODUCTS:
        raise CalphaError(f"the formula expands to more terms than the limit of {limits.COLUMNS:,}")
    terms = node.operator.to_terms(*sides)
    limits.within_limit("the number of terms in the formula", len(terms), limits.COLUMNS)
    return terms


def _power(base: Any, exponent: Any) -> Any:
    power = " ".join(map(str, exponent))
    if not power.isdigit():
        raise CalphaError("cannot evaluate the formula: outside I(), ^ crosses terms; for a power write I(x^0.5)")
    interaction = DefaultFormulaParser(include_intercept=False).get_ast("a:b")
    terms = base
    for _ in range(min(int(power), len(base)) - 1):
        terms = _applied(interaction, terms, base)
    return terms


@dataclass(frozen=True)
class Bar:
    """(1 + x | g): coefficients that vary by group. With || they vary independently."""

    terms: Terms
    group: str
    correlated: bool


@dataclass(frozen=True)
class Formula:
    """``effects`` names the columns after a bar, as in y ~ x | firm + year."""

    text: str
    left: Expression
    right: Terms
    offsets: list[Expression] = field(default_factory=list)
    bars: list[Bar] = field(default_factory=list)
    effects: list[str] = field(default_factory=list)

    @staticmethod
    def parse(text: str) -> "Formula":
        # The left is arithmetic, which formulaic would read as terms, so it is split off first.
        sides = re.fullmatch(r"((?:`[^`]*`|[^~`])+)~((?:`[^`]*`|[^~`])*)", text)
        if not sides or not sides[1].strip():
            raise CalphaError(f"the formula {text!r} must have the form 'y ~ x1 + x2'")
        kept: list[str | Expression] = []
        offsets, bars = [], []
        regressors, effects = _split_at_bar(parse_terms(sides[2]).tokens)
        for sign, part in _summands(regressors):
            bar_positions = [i for i, token in enumerate(part) if token in ("|", "||")]
            if bar_positions:
                bars.append(_bar(part, bar_positions[0]))
            elif len(part) == 1 and isinstance(part[0], Expression) and part[0].function == "offset" and sign != "-":
                offsets.append(part[0].arguments("x")[0])
            else:
                kept += [sign, *part] if sign else part
        left = re.sub(r"^\s*\{(.*)\}\s*$", r"\1", sides[1])
        return Formula(
            text=" ".join(text.split()),
            left=Expression.parse(left),
            right=Terms(kept),
            offsets=offsets,
            bars=bars,
            effects=effects,
        )

    def possible_columns(self) -> set[str]:
        names = {bar.group for bar in self.bars} | set(self.effects)
        for expression in [self.left, *self.offsets, *self.right.expressions]:
            names |= expression.possible_columns()
        return names

    @property
    def group(self) -> str:
        """The one column of groups in the ``bars``."""
        group, *others = dict.fromkeys(bar.group for bar in self.bars)
        if others:
            raise CalphaError(f"one test takes one kind of group; test {group} and {others[0]} in separate calls")
        return group

    @property
    def random_names(self) -> list[str]:
        """The coefficients that the ``bars`` let vary."""
        terms = [term for bar in self.bars for term in bar.terms.expand()]
        return list(dict.fromkeys(term_name(term) if term else "Intercept" for term in terms))

    @property
    def is_correlated(self) -> bool:
        """Whether those may vary together. Separate bars make them independent."""
        if len(self.bars) <= 1:
            return all(bar.correlated for bar in self.bars)
        if any(bar.correlated and len(bar.terms.expand()) > 1 for bar in self.bars):
            raise CalphaError(
                f"the coefficients vary all together, (1 + x | {self.group}), or all apart, (1 + x || {self.group})"
            )
        return False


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
    function, column, first, last = several.groups()
    each = [f"{function}({column}, {by})" for by in range(int(first), int(last) + 1)]
    return list(parse_terms(f"({' + '.join(each)})").tokens)


def _summands(tokens: Sequence[str | Expression]) -> Iterator[tuple[str, list[str | Expression]]]:
    """The parts between the signs that stand outside all brackets, each with the sign before it."""
    depth, sign = 0, ""
    part: list[str | Expression] = []
    for token in tokens:
        if token == "(":
            depth += 1
        elif token == ")":
            depth -= 1
        if depth == 0 and isinstance(token, str) and not token.strip("+-"):
            yield sign, part
            sign, part = token, []
        else:
            part.append(token)
    yield sign, part


def _split_at_bar(tokens: Sequence[str | Expression]) -> tuple[Sequence[str | Expression], list[str]]:
    """What stands before a bar outside all brackets, and the columns of fixed effects after it."""
    depth = 0
    for position, token in enumerate(tokens):
        if token == "(":
            depth += 1
        elif token == ")":
            depth -= 1
        elif token == "|" and depth == 0:
            return tokens[:position], _effects(tokens[position + 1 :])
    return tokens, []


def _effects(tokens: Sequence[str | Expression]) -> list[str]:
    if list(tokens) == ["0"]:  # fixest's way to say none
        return []
    columns = []
    for sign, part in _summands(tokens):
        is_one_expression = sign in ("", "+") and len(part) == 1 and isinstance(part[0], Expression)
        column = _column_of_groups(part[0]) if is_one_expression else None
        if column is None:
            raise CalphaError(
                "after the bar, name columns of fixed effects, as in y ~ x | firm + year; "
                "for an interaction such as a^b, make its column yourself, and put all else before the bar"
            )
        columns.append(column)
    return list(dict.fromkeys(columns))


def _column_of_groups(token: str | Expression) -> str | None:
    """The g of g, or of C(g). None for anything else."""
    if not isinstance(token, Expression):
        return None
    column = token.arguments("x")[0] if token.function in FACTORS else token
    return column.word(column.tree) or None


def _bar(part: Sequence[str | Expression], at: int) -> Bar:
    if part[0] != "(" or part[-1] != ")":
        raise CalphaError("a random part stands in brackets of its own, as in y ~ x + (1 + x || group)")
    group = part[at + 1 : -1]
    column = _column_of_groups(group[0]) if len(group) == 1 else None
    if column is None:
        raise CalphaError("after | give one column of groups; nested and crossed groups are not tested")
    return Bar(Terms(part[1:at]), group=column, correlated=part[at] == "|")
