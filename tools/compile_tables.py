"""Compile each .tex file of some folders in a plain article, and fail on an error or an overfull box."""

import re
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ARTICLE = "\\documentclass{article}\n\\usepackage{booktabs,longtable}\n\\begin{document}\n%s\n\\end{document}\n"


def faults(table):
    with TemporaryDirectory() as folder:
        Path(folder, "article.tex").write_text(ARTICLE % table.read_text(encoding="utf-8"), encoding="utf-8")
        for _ in range(2):  # longtable settles its widths in the second run
            run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "article"], cwd=folder, capture_output=True)
        return re.findall(r"^(?:!|Overfull|.*Float too large).*", run.stdout.decode(errors="replace"), re.MULTILINE)


if __name__ == "__main__":
    found = {table: faults(table) for folder in sys.argv[1:] for table in sorted(Path(folder).rglob("*.tex"))}
    for table, lines in found.items():
        print(f"{table}: {lines[0] if lines else 'fits'}")
    sys.exit(not found or any(found.values()))
