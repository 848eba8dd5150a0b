"""A result as a reader meets it: the answer first, in 80 columns of text or in HTML."""

from collections.abc import Iterator, Sequence
from html import escape
from textwrap import fill, wrap
from typing import Literal, NamedTuple

WIDTH = 80
NARROWEST_NAMES = 8  # characters that a table's first column keeps


class Block(NamedTuple):
    """Paragraphs, then code or a table whose first row is its heading. ``tone`` is how loudly HTML says it."""

    tone: Literal["title", "plain", "answer", "warning", "quiet"]
    lines: Sequence[str] = ()
    table: Sequence[Sequence[str]] = ()
    code: Sequence[str] = ()


def as_text(blocks: Sequence[Block]) -> str:
    def paragraph(line: str) -> str:
        return fill(line, WIDTH, subsequent_indent="  ", break_on_hyphens=False)

    def lines(block: Block) -> list[str]:
        return [*map(paragraph, block.lines), *(f"  {line}" for line in block.code), *_aligned(block.table)]

    return "\n\n".join("\n".join(lines(block)) for block in blocks)


def _aligned(table: Sequence[Sequence[str]]) -> Iterator[str]:
    """The first column gives way, by wrapping, where the table would be too wide."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for name, *cells in table:
        room = WIDTH - sum(widths[1:]) - 2 * len(cells)
        first = max(min(widths[0], room), NARROWEST_NAMES)
        *above, last = wrap(name, first) or [""]
        yield from above
        yield "  ".join([last.ljust(first), *map(str.rjust, cells, widths[1:])]).rstrip()


# No colour but a grey and an accent is set, so the notebook's own theme shows through.
_STYLES = {
    "title": "font-weight:600",
    "plain": "",
    "answer": "font-size:1.1em;border-left:3px solid #3b8fd0;padding-left:.7em",
    "warning": "border-left:3px solid #e08a2e;padding-left:.7em",
    "quiet": "opacity:.75;font-size:.9em",
}


_TABLE = '<table style="color:inherit;font-size:inherit;white-space:nowrap">'


def as_html(blocks: Sequence[Block]) -> str:
    parts = []
    for block in blocks:
        body = "".join(f'<p style="margin:.25em 0">{escape(line)}</p>' for line in block.lines)
        if block.code:
            code = escape("\n".join(block.code))
            body += f'<pre style="margin:.25em 0;font-size:.85em;background:none;color:inherit">{code}</pre>'
        table = _html_table(block.table) if block.table else ""
        parts.append(f'<div style="margin:.7em 0;overflow-x:auto;{_STYLES[block.tone]}">{body}{table}</div>')
    # The classes stop a notebook from reading a $ in a column's name as mathematics.
    return '<div class="tex2jax_ignore mathjax_ignore" style="max-width:50em">' + "".join(parts) + "</div>"


def _html_table(table: Sequence[Sequence[str]]) -> str:
    heading, *body = table
    rows = [_html_row(heading, "th"), *(_html_row(row, "td") for row in body)]
    return _TABLE + "".join(rows) + "</table>"


def _html_row(row: Sequence[str], tag: str) -> str:
    cells = []
    for position, cell in enumerate(row):
        side = "left" if position == 0 else "right"
        cells.append(f'<{tag} style="text-align:{side};padding:.1em .6em">{escape(cell)}</{tag}>')
    return f"<tr>{''.join(cells)}</tr>"
