"""The structure of a formula: its outcome, terms, offsets, strata, random parts and fixed effects."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from calpha.data.expressions import Expression
from calpha.data.functions import FACTORS
from calpha.data.terms import BARS, Expansion, Terms, Token, parse_terms, term_name
from calpha.errors import CalphaError

ONE_KIND = "nested and crossed random groups are not supported, as one test takes one kind of group"


@dataclass(frozen=True)
class Bar:
    """(1 + x | g): coefficients that vary by group. With || each term is a bar of its own, as in lme4."""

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
    strata: list[Expression] = field(default_factory=list)
    bars: list[Bar] = field(default_factory=list)
    effects: list[str] = field(default_factory=list)

    @staticmethod
    def parse(text: str) -> "Formula":
        # The left is arithmetic, which formulaic would read as terms, so it is split off first.
        sides = re.fullmatch(r"((?:`[^`]*`|[^~`])+)~((?:`[^`]*`|[^~`])*)", text)
        if not sides or not sides[1].strip():
            raise CalphaError(f"the formula {text!r} must have the form 'y ~ x1 + x2'")
        kept: list[Token] = []
        offsets: dict[str, Expression] = {}  # like any term, one that is written twice counts once
        strata, bars = [], []
        regressors, effects = _split_at_bar(parse_terms(sides[2]).tokens)
        for sign, part in _summands(regressors):
            bar_positions = [i for i, token in enumerate(part) if token in BARS]
            alone = part[0] if len(part) == 1 and isinstance(part[0], Expression) and sign != "-" else None
            if bar_positions and sign != "-":
                bars.append(_bar(part, bar_positions[0]))
            elif alone and alone.function == "offset":
                offsets[str(alone)] = alone.arguments("x")[0]
            elif alone and alone.function == "strata":
                strata += alone.listed()
            else:
                kept += [sign, *part] if sign else part
        left = re.sub(r"^\s*\{(.*)\}\s*$", r"\1", sides[1])
        return Formula(
            text=" ".join(text.split()),
            left=Expression.parse(left),
            right=Terms(kept),
            offsets=list(offsets.values()),
            strata=strata,
            bars=bars,
            effects=effects,
        )

    def possible_columns(self) -> set[str]:
        names = {bar.group for bar in self.bars} | set(self.effects)
        random = [expression for bar in self.bars for expression in bar.terms.expressions]
        for expression in [self.left, *self.offsets, *self.strata, *self.right.expressions, *random]:
            names |= expression.possible_columns()
        return names

    @property
    def group(self) -> str:
        """The one column of groups in the ``bars``."""
        group, *others = dict.fromkeys(bar.group for bar in self.bars)
        if others:
            raise CalphaError(f"{ONE_KIND}; test {group} and {others[0]} in separate calls")
        return group

    @property
    def blocks(self) -> list[Expansion]:
        """The random terms, in the sets that may vary together."""
        blocks = []
        for bar in self.bars:
            terms, order = bar.terms.expand()
            if not terms:
                raise CalphaError(f"a random part of {bar.group} has no term; an intercept is (1 | {bar.group})")
            sets = [terms] if bar.correlated else [[term] for term in terms]
            blocks += [Expansion(its_terms, order) for its_terms in sets]
        return blocks

    @property
    def random_names(self) -> list[str]:
        """The terms that the ``bars`` let vary."""
        terms = [term for block in self.blocks for term in block.terms]
        return list(dict.fromkeys(term_name(term) if term else "Intercept" for term in terms))


def _summands(tokens: Sequence[Token]) -> Iterator[tuple[str, list[Token]]]:
    """The parts between the signs that stand outside all brackets, each with the sign before it."""
    depth, sign = 0, ""
    part: list[Token] = []
    for token in tokens:
        if token == "(":
            depth += 1
        elif token == ")":
            depth -= 1
        if depth == 0 and token in ("+", "-"):
            yield sign, part
            sign, part = str(token), []
        else:
            part.append(token)
    yield sign, part


def _split_at_bar(tokens: Sequence[Token]) -> tuple[Sequence[Token], list[str]]:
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


def _effects(tokens: Sequence[Token]) -> list[str]:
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


def _column_of_groups(token: Token) -> str | None:
    """The g of g, or of C(g). None for anything else."""
    if not isinstance(token, Expression):
        return None
    column = token.arguments("x")[0] if token.function in FACTORS else token
    return column.word(column.tree) or None


def _bar(part: Sequence[Token], at: int) -> Bar:
    if part[0] != "(" or part[-1] != ")" or part[:at].count("(") != part[:at].count(")") + 1:
        raise CalphaError("a random part stands in brackets of its own, as in y ~ x + (1 + x || group)")
    group = part[at + 1 : -1]
    column = _column_of_groups(group[0]) if len(group) == 1 else None
    if column is None:
        raise CalphaError(
            f"after | give one column of groups: {ONE_KIND}; test each kind in a call of its own, with a column made "
            "for a:b"
        )
    return Bar(Terms(part[1:at]), group=column, correlated=part[at] == "|")
