"""R's operators in a tree of Python's parser, with R's precedence.

In the tree, R's & and | are Python's, ^ is **, %in% is @, and ! and a:b are calls.
"""

import ast
import re
from copy import deepcopy
from functools import reduce

from calpha.errors import CalphaError

_STRING = r""""[^"]*"|'[^']*'"""
_NAME = r"`[^`]+`|(?<![\w.])[^\W\d][\w.]*"
_RANGE = r"(?<![\w.^)])(?P<start>\d+) *: *(?P<stop>\d+)(?![\w.^])"
_TOKEN = re.compile(rf"{_STRING}|{_NAME}|{_RANGE}|%[\w/*]*%|&&|\|\||!=|[!&|^,()\[\]{{}}]")
_PYTHON_WORDS = ("and", "or", "not", "in", "is", "if", "else", "True", "False", "None")
# Python's own & | ^ bind in another order than R's, so each gives way to an operator that binds as R's does.
_OPERATORS = {"&": " and ", "|": " or ", "^": "**", "%in%": "@"}
_INSTEAD = {"&&": "a & b", "||": "a | b", "%%": "(a % b)", "%/%": "floor(a / b)"}


def parse(text: str) -> tuple[ast.expr, dict[str, str]]:
    """The tree, and the user's spelling of each name in it.

    Any name can be a column's, so each gets a stand-in that Python accepts.
    """
    translator = _Translator()
    try:
        code = _TOKEN.sub(translator.token, f"({text}\n)")
        return _AsInR().visit(ast.parse(code, mode="eval").body), translator.words
    except (SyntaxError, RecursionError):
        raise CalphaError(f"cannot evaluate {text.strip()!r} in the formula: it is not an expression") from None


def spell(tree: ast.expr, words: dict[str, str]) -> str:
    """The tree as a user would type it."""
    spelling, text = {**words, "@": "%in%"}, ast.unparse(tree)
    if "@" in text:
        text = ast.unparse(_Bracketed().visit(deepcopy(tree)))
    return re.sub(rf"{_STRING}|\b_\d+_\b|@", lambda match: spelling.get(match[0], match[0]), text)


class _Translator:
    """Takes the tokens in order, since what ! negates runs to the next &, | or comma in its own bracket."""

    def __init__(self) -> None:
        self.words: dict[str, str] = {}
        self.brackets: list[str] = []  # those still open, with "!" for the one that a negation opened

    def token(self, match: re.Match[str]) -> str:
        token = match[0]
        if token in ("&", "|", ",", ")", "]", "}"):
            return self._ending(token)
        if token in ("(", "[", "{"):
            self.brackets.append(token)
            return token
        if token == "!":
            self.brackets.append(token)
            return f" {self._stand_in(token)}("
        if match["start"]:
            return self._range(match)
        if token in _OPERATORS:
            return _OPERATORS[token]
        if token in _INSTEAD:
            raise CalphaError(f"R's {token} is not known in a formula; write {_INSTEAD[token]}")
        if token[0] == "%":
            raise CalphaError(f"R's {token} is not known in a formula; make the column yourself")
        if token[0] in "\"'" or token in (*_PYTHON_WORDS, "!="):
            return token
        return self._stand_in(token)

    def _ending(self, token: str) -> str:
        closed = ""
        while self.brackets[-1:] == ["!"]:
            self.brackets.pop()
            closed += ")"
        if token in ")]}" and self.brackets:
            self.brackets.pop()
        return closed + _OPERATORS.get(token, token)

    def _range(self, match: re.Match[str]) -> str:
        if self.brackets[-1:] in (["["], ["{"]):  # Python's slice or dict
            return match[0]
        if match.string[: match.start()].rstrip().endswith("-"):
            raise CalphaError(f"write a sequence that follows a minus sign as seq(a, b), not -{match[0]}")
        return f" {self._stand_in('seq')}({match['start']}, {match['stop']})"

    def _stand_in(self, word: str) -> str:
        name = f"_{len(self.words)}_"
        self.words[name] = word
        return name


class _AsInR(ast.NodeTransformer):
    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        """`and` and `or` have done their work in the parser. Columns need & and |."""
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        sides: list[ast.expr] = [self.visit(side) for side in node.values]
        return reduce(lambda left, right: ast.BinOp(left, operator, right), sides)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """%in% binds more tightly than * and /, so a * b %in% c is a * (b %in% c)."""
        left = node.left
        unbracketed = (left.lineno, left.col_offset) == (node.lineno, node.col_offset)
        is_product = isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult | ast.Div)
        if isinstance(node.op, ast.MatMult) and is_product and unbracketed:
            assert isinstance(left, ast.BinOp)
            member = ast.BinOp(self.visit(left.right), node.op, self.visit(node.right))
            return ast.BinOp(self.visit(left.left), left.op, member)
        return self.generic_visit(node)


class _Bracketed(ast.NodeTransformer):
    """Python would print (a * b) %in% c without its brackets. A call of no name keeps them."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.MatMult) and isinstance(node.left, ast.BinOp):
            node.left = ast.Call(ast.Name(""), [node.left], [])
        return node
