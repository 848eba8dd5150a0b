"""MkDocs hooks: the README as the front page, results and figures beside it, the table of models, and MathML."""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

from calpha.models import MODELS

ROOT = Path(__file__).resolve().parents[1]
MODELS_MARK = "<!-- each test in the table of models -->"


def on_files(files, config):
    files.append(File.generated(config, "index.md", content=(ROOT / "README.md").read_text(encoding="utf-8")))
    for path in [*ROOT.glob("figures/*"), *ROOT.glob("results/*.*"), *ROOT.glob("results/checks/*")]:
        files.append(File.generated(config, path.relative_to(ROOT).as_posix(), abs_src_path=str(path)))
    return files


def on_page_markdown(markdown, page, **_):
    """Links are written for the repository, where docs/ is one level below the rest."""
    if page.file.src_uri.startswith("results/"):
        page.meta["search"] = {"exclude": True}
        return markdown
    markdown = markdown.replace(MODELS_MARK, reference_of_models())
    markdown = markdown.replace("](../../README.md", "](../index.md")
    markdown = markdown.replace("](../../", "](../")
    return markdown.replace("](docs/", "](")


def reference_of_models():
    rows = [f"| `{model.function}` | `calpha {word}` | {model.about} |" for word, model in MODELS.items()]
    table = "\n".join(["| function | command | tests for |", "| --- | --- | --- |", *rows])
    return "\n\n".join([table, *(f"::: calpha.{model.function}" for model in MODELS.values())])


def on_page_content(content, **_):
    """Typeset when the site is built, so that reading it needs no script and no network."""

    def typeset(match):
        return convert(html.unescape(match[2]), display="block" if match[1] == "div" else "inline")

    return re.sub(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', typeset, content, flags=re.DOTALL)
