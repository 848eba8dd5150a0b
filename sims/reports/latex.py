"""A table as LaTeX that fits the text width of a plain article, whatever its grid. It needs booktabs and longtable."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import groupby
from textwrap import wrap

from sims.reports.markup import Table

# In points, at \footnotesize.
TEXT_WIDTH, GAP, WIDEST_STUB, WIDEST_STUBS = 341, 6, 100, 190
MOST_ROWS = 40  # of a float; a longer table breaks across pages
_SYMBOLS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[*"},  # either would be read as an option of \\
    **{"\\": r"\textbackslash{}", "~": r"$\sim$", "^": r"\textasciicircum{}", '"': "''", "`": r"\textasciigrave{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "ß": r"\ss{}", "§": r"\S{}"},
    **{"−": "$-$", "√": r"$\surd$", "×": r"$\times$", "²": "$^2$", "–": "--", "…": r"\ldots{}", "ø": r"\o{}"},
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
}
_GREEK = "αβγδεζηθικμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
_ACCENTS = {
    "\u0300": "`",
    "\u0301": "'",
    "\u0302": "^",
    "\u0303": "~",
    "\u0308": '"',
    "\u030a": "r",
    "\u030c": "v",
    "\u0327": "c",
}


def _character(character: str) -> str:
    if character in _SYMBOLS or " " <= character <= "~":
        return _SYMBOLS.get(character, character)
    if character in _GREEK + "λ":
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if character.islower() else name.capitalize()}$"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"U+{ord(character):04X}"  # pdfLaTeX has no glyph, and would stop


def text(plain: str, longest: int = 12) -> str:
    """Escaped, with places to break in any word of more than ``longest`` letters."""
    pieces = re.findall(rf"\s+|\S{{1,{longest}}}", plain)
    joined = "".join(
        "\0" * (i > 0 and not (piece.isspace() or pieces[i - 1].isspace())) + piece for i, piece in enumerate(pieces)
    )
    return r"\allowbreak{}".join("".join(map(_character, part)) for part in joined.split("\0"))


def _width(plain: str) -> float:
    """A little more than the true width."""

    def one(character: str) -> float:
        if _character(character).startswith("U+"):
            return 35
        for narrow, width in {
            ".,:;il'": 2.4,
            " ()[]jftr-": 3.4,
            "0123456789acegosz": 4.3,
            "+−=": 6.7,
            "%": 7.2,
        }.items():
            if character in narrow:
                return width
        if not character.isascii():
            return 7.5
        return 4.8 if character.isalnum() and not character.isupper() and character not in "mw" else 8.8

    return sum(map(one, plain))


def _lines(plain: str, width: float) -> list[str]:
    """A heading in lines of about this width. Words stay whole unless very long."""
    longest = min(max(map(len, plain.split()), default=1), 14)
    letters = max(int(width / 5.2), longest)
    while letters > 2 and max(map(_width, wrap(plain, letters)), default=0) > max(width, 90):
        letters -= 1
    return wrap(plain, letters, max_lines=6, placeholder="…") or [""]


def _stacked(lines: Sequence[str], side: str) -> str:
    return text(lines[0]) if len(lines) == 1 else rf"\shortstack[{side}]{{" + r"\\{}".join(map(text, lines)) + "}"


def latex(table: Table) -> str:
    """Stub columns that do not fit become headings of row groups, and value columns that do not fit a further table."""
    heads = [_lines(name, max(_width(row[j]) for row in table.rows)) for j, (_, name) in enumerate(table.columns)]
    widths = [max(*map(_width, head), *(_width(row[j]) for row in table.rows)) for j, head in enumerate(heads)]
    widths = [min(width, WIDEST_STUB) + GAP for width in widths]
    for group, run in groupby(range(len(widths)), lambda j: table.columns[j][0]):
        under = list(run)  # room for the longest word of a spanning heading
        short = min(max(map(_width, group.split()), default=0), WIDEST_STUB - GAP) + GAP - sum(widths[j] for j in under)
        widths[under[0]] += max(short, 0)
    first = 0
    while first < table.stub - 1 and sum(widths[first : table.stub]) > WIDEST_STUBS:
        first += 1
    stub = list(range(first, table.stub))
    parts = list(_split(table, widths, TEXT_WIDTH - sum(widths[j] for j in stub)))
    unnumbered = re.sub(r"^(Table|Figure) \d+: ", "", table.caption)  # LaTeX gives the number
    captions = [unnumbered + f" Part {i} of {len(parts)}." * (len(parts) > 1) for i in range(1, len(parts) + 1)]
    return "\n".join(
        _one(table, caption, first, stub + part, heads, widths) for caption, part in zip(captions, parts, strict=True)
    )


def _split(table: Table, widths: Sequence[float], room: float) -> Iterator[list[int]]:
    """Value columns in runs that fit, keeping those under one heading together where they can."""
    part: list[int] = []
    for _, run in groupby(range(table.stub, len(widths)), lambda j: table.columns[j][0]):
        group = list(run)
        for piece in [group] if sum(widths[j] for j in group) <= room else [[j] for j in group]:
            if part and sum(widths[j] for j in part + piece) > room:
                yield part
                part = []
            part += piece
    yield part


def _one(
    table: Table, caption: str, folded: int, used: list[int], heads: Sequence[list[str]], widths: Sequence[float]
) -> str:
    narrow = [widths[j] >= WIDEST_STUB + GAP for j in used]
    sides = ["l" if table.is_text(j) else "r" for j in used]
    layout = "".join(f"p{{{WIDEST_STUB}pt}}" if tight else side for tight, side in zip(narrow, sides, strict=True))

    def line(cells: Sequence[str]) -> str:
        ragged = [
            rf"\raggedright\let\\\tabularnewline {cell}" if tight else cell
            for cell, tight in zip(cells, narrow, strict=True)
        ]
        return " & ".join(ragged) + r" \\"

    head, rules, spans, start = [r"\toprule"], "", [], 1
    for group, run in groupby(used, lambda j: table.columns[j][0]):
        under = list(run)
        spans.append(rf"\multicolumn{{{len(under)}}}{{c}}{{{_within(group, sum(widths[j] for j in under) - GAP)}}}")
        rules += rf"\cmidrule(lr){{{start}-{start + len(under) - 1}}}" * bool(group)
        start += len(under)
    head += [" & ".join(spans) + r" \\", rules] if rules else []
    head += [" & ".join(_stacked(heads[j], side) for j, side in zip(used, sides, strict=True)) + r" \\", r"\midrule"]
    body = []
    for key, rows in groupby(table.rows, lambda row: row[:folded]):
        if folded:
            said = "; ".join(f"{name}: {value}" for (_, name), value in zip(table.columns, key, strict=False))
            room = sum(widths[j] for j in used) - GAP
            body += [
                r"\addlinespace",
                rf"\multicolumn{{{len(used)}}}{{p{{{room:.0f}pt}}}}{{\raggedright\itshape {text(said)}}} \\*",
            ]
        body += [line([text(row[j]) for j in used]) for row in rows if any(row[j] for j in used if j >= table.stub)]
    style, titled = (
        rf"\footnotesize\setlength{{\tabcolsep}}{{{GAP // 2}pt}}",
        rf"\caption[]{{\sloppy {text(caption, 24)}}}",
    )
    if len(body) + len(caption) / 50 > MOST_ROWS or (any(narrow) and len(body) > 8):
        lines = [rf"{{\sloppy{style}", rf"\begin{{longtable}}{{{layout}}}", titled + r" \\", *head, r"\endfirsthead"]
        return "\n".join([*lines, *head, r"\endhead", *body, r"\bottomrule", r"\end{longtable}}", ""])
    tabular = [rf"\begin{{tabular}}{{{layout}}}", *head, *body, r"\bottomrule", r"\end{tabular}"]
    return "\n".join(
        [r"\begin{table}[!htbp]", r"\centering\sloppy", titled, rf"\medskip{style}", *tabular, r"\end{table}", ""]
    )


def _within(heading: str, room: float) -> str:
    """A spanning heading, which must not widen the columns under it."""
    letters = len(heading)
    while letters > 1 and heading.strip() and max(map(_width, wrap(heading, letters))) > room:
        letters -= 1
    return _stacked(wrap(heading, max(letters, 1)) or [""], "c")
