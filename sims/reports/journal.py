"""A table in the user's own layout, written as LaTeX for booktabs or as Markdown."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import pandas as pd

from sims.reports import latex
from sims.reports.markup import Table, markdown_text


@dataclass(frozen=True, eq=False)
class JournalTable:
    """What `Results.tabulate` returns. ``frame`` holds its numbers, unrounded."""

    frame: pd.DataFrame
    _stub: Sequence[str]
    _head: Sequence[Sequence[str]]  # for each column of numbers, its headings from the top down
    _body: Sequence[Sequence[str]]
    _caption: str
    _label: str
    _note: str

    def to_markdown(self) -> str:
        headings = [*self._stub, *(", ".join(filter(None, headings)) for headings in self._head)]
        table = Table(self._caption, [("", heading) for heading in headings], self._body, stub=len(self._stub))
        note = f"\n{markdown_text(self._note)}\n" if self._note else ""
        return table.markdown().lstrip("\n") + note

    def to_latex(self) -> str:
        """It needs booktabs; and if it is too long for a page, longtable."""
        stub = len(self._stub)
        sides = ["l" if any(row[j][:1].isalpha() for row in self._body) else "r" for j in range(stub)]
        layout = "".join(sides) + "r" * len(self._head)
        label = rf"\label{{{self._label}}}" if self._label else ""
        title = [rf"\caption{{{_text(self._caption)}}}{label}"] if self._caption or label else []
        head, body = self._latex_head(), [*self._latex_body(), r"\bottomrule"]
        note = [rf"\par\smallskip{{\footnotesize {_text(self._note)}\par}}"] if self._note else []
        if len(body) > latex.MOST_LINES:
            lines = [rf"\begin{{longtable}}{{{layout}}}", *(line + r" \\" for line in title), *head, r"\endfirsthead"]
            lines += [*head, r"\endhead", *body, r"\end{longtable}", *note]
        else:
            lines = [
                r"\begin{table}[htbp]",
                r"\centering\setlength{\tabcolsep}{4pt}",
                *title,
                *([r"\medskip"] if title else []),
            ]
            lines += [rf"\begin{{tabular}}{{{layout}}}", *head, *body, r"\end{tabular}", *note, r"\end{table}"]
        return "\n".join(lines) + "\n"

    def _latex_head(self) -> list[str]:
        lines, stub = [r"\toprule"], len(self._stub)
        for depth in range(1, len(self._head[0])):
            cells, rules, start = [""] * stub, "", stub + 1
            for above, run in groupby(tuple(headings[:depth]) for headings in self._head):
                width = len(list(run))
                cells.append(rf"\multicolumn{{{width}}}{{c}}{{{_text(above[-1])}}}")
                rules += rf"\cmidrule(lr){{{start}-{start + width - 1}}}"
                start += width
            lines += [latex.row(cells), rules]
        last = [*self._stub, *(headings[-1] for headings in self._head)]
        return [*lines, latex.row(map(_text, last)), r"\midrule"]

    def _latex_body(self) -> list[str]:
        """A row does not repeat the outer values of the one above it, and a space sets off each new first value."""
        lines, above, outer = [], None, max(len(self._stub) - 1, 0)
        for row in self._body:
            repeated = 0
            while above is not None and repeated < outer and row[repeated] == above[repeated]:
                repeated += 1
            if above is not None and outer and not repeated:
                lines.append(r"\addlinespace")
            numbers = [_text(cell).replace(r"\dag{}", r"\rlap{$^\dagger$}") for cell in row[len(self._stub) :]]
            lines.append(latex.row([*[""] * repeated, *map(_text, row[repeated : len(self._stub)]), *numbers]))
            above = row
        return lines

    def __repr__(self) -> str:
        return self.to_markdown()

    def _repr_markdown_(self) -> str:
        return self.to_markdown()


def _text(plain: str) -> str:
    return latex.text(plain, longest=max(len(plain), 1))
