"""A table as LaTeX that fits the text width of a plain article, whatever its grid. It needs booktabs and longtable."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from textwrap import wrap

from sims.reports.markup import Table

# In points, at \footnotesize.
TEXT_WIDTH, GAP, WIDEST_STUB, WIDEST_STUBS = 341, 6, 100, 190
MEAN_LETTER, WIDEST_HEADING = 5.2, 90
# A little more than each character's true width.
_WIDTHS = {
    **dict.fromkeys(".,:;il'", 2.4),
    **dict.fromkeys(" ()[]jftr-", 3.4),
    **dict.fromkeys("0123456789acegosz", 4.3),
    **dict.fromkeys("+−=", 6.7),
    "%": 7.2,
}
SMALL_LETTER, WIDE_LETTER, FOREIGN_LETTER, CODE_POINT = 4.8, 8.8, 7.5, 35

# A longer table breaks across pages: in lines, and in rows that may each wrap.
MOST_LINES, MOST_WRAPPING_ROWS = 40, 8
CAPTION_LINE = 50  # characters
LONGEST_WORD, MOST_HEADING_LINES = 14, 6  # of a heading
_SYMBOLS = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[*"},  # either would be read as an option of \\
    **{"\\": r"\textbackslash{}", "~": r"$\sim$", "^": r"\textasciicircum{}", '"': "''", "`": r"\textasciigrave{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "\n": " ", "ß": r"\ss{}", "§": r"\S{}"},
    **{"−": "$-$", "√": r"$\surd$", "×": r"$\times$", "²": "$^2$", "–": "--", "…": r"\ldots{}", "ø": r"\o{}"},
    "†": r"\dag{}",
    **{chr(0x2080 + digit): f"$_{digit}$" for digit in range(10)},
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΞΠΣΦΨΩ"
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
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if " " <= character <= "~":
        return character
    if character in _GREEK:
        name = unicodedata.name(character).split()[-1].replace("LAMDA", "LAMBDA")
        return f"$\\{name.lower() if character.islower() else name.capitalize()}$"
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"U+{ord(character):04X}"  # pdfLaTeX has no glyph, and would stop


def text(plain: str, longest: int = 12) -> str:
    """Escaped, with places to break in any word of more than ``longest`` letters."""
    escaped = []
    for word_or_space in re.findall(r"\s+|\S+", plain):
        pieces = [word_or_space] if word_or_space.isspace() else re.findall(rf"\S{{1,{longest}}}", word_or_space)
        escaped.append(r"\allowbreak{}".join("".join(map(_character, piece)) for piece in pieces))
    return "".join(escaped)


def _width(plain: str) -> float:
    return sum(map(_character_width, plain))


def _character_width(character: str) -> float:
    if _character(character).startswith("U+"):
        return CODE_POINT
    if character in _WIDTHS:
        return _WIDTHS[character]
    if not character.isascii():
        return FOREIGN_LETTER
    is_small = character.isalnum() and not character.isupper() and character not in "mw"
    return SMALL_LETTER if is_small else WIDE_LETTER


def _lines(plain: str, width: float) -> list[str]:
    """A heading in lines of about this width. Words stay whole unless very long."""
    longest = min(max(map(len, plain.split()), default=1), LONGEST_WORD)
    letters = max(int(width / MEAN_LETTER), longest)
    while letters > 2 and max(map(_width, wrap(plain, letters)), default=0) > max(width, WIDEST_HEADING):
        letters -= 1
    return wrap(plain, letters, max_lines=MOST_HEADING_LINES, placeholder="…") or [""]


def _stacked(lines: Sequence[str], side: str) -> str:
    if len(lines) == 1:
        return text(lines[0])
    return rf"\shortstack[{side}]{{" + r"\\{}".join(map(text, lines)) + "}"


@dataclass(frozen=True)
class _Measured:
    """A table with each column's heading in lines, and its width.

    The first ``folded`` columns of the stub do not fit, and become headings of groups of rows.
    """

    table: Table
    heads: Sequence[list[str]]
    widths: Sequence[float]
    folded: int

    @staticmethod
    def of(table: Table) -> "_Measured":
        heads, widths = [], []
        for j, (_, name) in enumerate(table.columns):
            widest_cell = max(_width(row[j]) for row in table.rows)
            heads.append(_lines(name, widest_cell))
            widths.append(min(max(widest_cell, *map(_width, heads[-1])), WIDEST_STUB) + GAP)
        for group, under in _by_heading(table, range(len(widths))):  # room for a spanning heading's longest word
            needed = min(max(map(_width, group.split()), default=0), WIDEST_STUB - GAP) + GAP
            widths[under[0]] += max(needed - sum(widths[j] for j in under), 0)
        folded = 0
        while folded < table.stub - 1 and sum(widths[folded : table.stub]) > WIDEST_STUBS:
            folded += 1
        return _Measured(table, heads, widths, folded)

    def width(self, columns: Iterable[int]) -> float:
        return sum(self.widths[j] for j in columns)

    def wraps(self, column: int) -> bool:
        return self.widths[column] >= WIDEST_STUB + GAP

    def side(self, column: int) -> str:
        return "l" if self.table.is_text(column) else "r"


def _by_heading(table: Table, columns: Iterable[int]) -> list[tuple[str, list[int]]]:
    """Each spanning heading, with the columns under it."""
    return [(group, list(run)) for group, run in groupby(columns, lambda j: table.columns[j][0])]


def latex(table: Table) -> str:
    """Stub columns that do not fit become headings of row groups, and value columns that do not fit a further table."""
    measured = _Measured.of(table)
    stub = list(range(measured.folded, table.stub))
    parts = list(_split(measured, room=TEXT_WIDTH - measured.width(stub)))
    unnumbered = re.sub(r"^(Table|Figure) \d+: ", "", table.caption)  # LaTeX gives the number
    environments = []
    for number, part in enumerate(parts, start=1):
        caption = f"{unnumbered} Part {number} of {len(parts)}." if len(parts) > 1 else unnumbered
        environments.append(_environment(measured, stub + part, caption))
    return "\n".join(environments)


def _split(measured: _Measured, room: float) -> Iterator[list[int]]:
    """Value columns in runs that fit, keeping those under one heading together where they can."""
    table = measured.table
    part: list[int] = []
    for _, under in _by_heading(table, range(table.stub, len(table.columns))):
        pieces = [under] if measured.width(under) <= room else [[j] for j in under]
        for piece in pieces:
            if part and measured.width(part + piece) > room:
                yield part
                part = []
            part += piece
    yield part


def _environment(measured: _Measured, columns: list[int], caption: str) -> str:
    """These columns as a float, or as a longtable if they would not fit a page."""
    layout = "".join(f"p{{{WIDEST_STUB}pt}}" if measured.wraps(j) else measured.side(j) for j in columns)
    head, body = _head(measured, columns), _body(measured, columns)
    style = rf"\footnotesize\setlength{{\tabcolsep}}{{{GAP // 2}pt}}"
    title = rf"\caption[]{{\sloppy {text(caption, longest=24)}}}"
    may_wrap_too_far = any(map(measured.wraps, columns)) and len(body) > MOST_WRAPPING_ROWS
    if len(body) + len(caption) / CAPTION_LINE > MOST_LINES or may_wrap_too_far:
        lines = [rf"{{\sloppy{style}", rf"\begin{{longtable}}{{{layout}}}", title + r" \\"]
        lines += [*head, r"\endfirsthead", *head, r"\endhead", *body, r"\bottomrule", r"\end{longtable}}"]
    else:
        lines = [r"\begin{table}[!htbp]", r"\centering\sloppy", title, rf"\medskip{style}"]
        lines += [rf"\begin{{tabular}}{{{layout}}}", *head, *body, r"\bottomrule", r"\end{tabular}", r"\end{table}"]
    return "\n".join(lines) + "\n"


def row(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"


def _head(measured: _Measured, columns: list[int]) -> list[str]:
    spans, rules = [], ""
    start = 1
    for group, under in _by_heading(measured.table, columns):
        spans.append(rf"\multicolumn{{{len(under)}}}{{c}}{{{_within(group, measured.width(under) - GAP)}}}")
        if group:
            rules += rf"\cmidrule(lr){{{start}-{start + len(under) - 1}}}"
        start += len(under)
    lines = [r"\toprule"]
    if rules:
        lines += [row(spans), rules]
    return [*lines, row(_stacked(measured.heads[j], measured.side(j)) for j in columns), r"\midrule"]


def _body(measured: _Measured, columns: list[int]) -> list[str]:
    table = measured.table

    def cell(plain: str, column: int) -> str:
        return rf"\raggedright\let\\\tabularnewline {text(plain)}" if measured.wraps(column) else text(plain)

    lines = []
    for folded_values, rows in groupby(table.rows, lambda row: row[: measured.folded]):
        if measured.folded:
            settings = [f"{name}: {value}" for (_, name), value in zip(table.columns, folded_values, strict=False)]
            heading = rf"\raggedright\itshape {text('; '.join(settings))}"
            room = measured.width(columns) - GAP
            lines += [r"\addlinespace", rf"\multicolumn{{{len(columns)}}}{{p{{{room:.0f}pt}}}}{{{heading}}} \\*"]
        for cells in rows:
            if any(cells[j] for j in columns if j >= table.stub):
                lines.append(row(cell(cells[j], j) for j in columns))
    return lines


def _within(heading: str, room: float) -> str:
    """A spanning heading, which must not widen the columns under it."""
    letters = len(heading)
    while letters > 1 and heading.strip() and max(map(_width, wrap(heading, letters))) > room:
        letters -= 1
    return _stacked(wrap(heading, max(letters, 1)) or [""], "c")
