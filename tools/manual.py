"""MkDocs hooks: the README as the front page, the results and figures beside the manual, and formulas as MathML."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[1]


def on_files(files, config):
    files.append(File.generated(config, "index.md", content=(ROOT / "README.md").read_text(encoding="utf-8")))
    for path in [*ROOT.glob("figures/*"), *ROOT.glob("results/*")]:
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    """Links are written for the repository, where docs/ is one level below the rest."""
    if page.file.src_uri.startswith("results/"):
        page.meta["search"] = {"exclude": True}
        return markdown
    return re.sub(r"\]\((?:\.\./|docs/)", "](", markdown)


def on_page_content(content, **_):
    """Typeset when the site is built, so that reading it needs no script and no network."""

    def typeset(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', typeset, content, flags=re.DOTALL)
