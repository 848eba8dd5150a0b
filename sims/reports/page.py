"""The self-contained HTML page: the findings, and then each study."""

import re
from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape

from sims.designs.values import as_label
from sims.reports import captions, findings
from sims.reports.catalogue import OTHER, STUDIES
from sims.reports.guide import environment
from sims.reports.labels import design_label
from sims.reports.markup import Table
from sims.storage.store import Stored

FOLDED_BEYOND = 20  # rows
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 56rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; line-height: 1.2; }
h2 { border-top: 1px solid #ccc; margin-top: 2.5rem; padding-top: 1.5rem; line-height: 1.25; }
a { color: #005a8f; }
li { margin: 0.4rem 0; }
figure { margin: 1.5rem 0; }
img { width: 100%; max-width: 48rem; }
figcaption, .facts { color: #444; font-size: 0.9rem; }
pre { background: #f3f3f3; padding: 0.6rem; white-space: pre-wrap; overflow-wrap: anywhere; }
summary { cursor: pointer; font-weight: 600; margin: 0.6rem 0; }
dt { font-weight: 600; margin-top: 0.5rem; }
dd { margin: 0 0 0 1rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; border-block: 2px solid; font-variant-numeric: tabular-nums; font-size: 0.9rem; }
th, td { padding: 0.15rem 0.6rem; text-align: right; }
.scroll td { white-space: nowrap; }
thead { border-bottom: 1px solid; }
tbody tr:nth-child(even) { background: #f6f6f6; }
.span { text-align: center; }
.text, .claims th, .claims td { text-align: left; vertical-align: top; }
.claims { width: 100%; }
.claims td { padding-block: 0.4rem; }
.failed { border-left: 4px solid #d55e00; padding-left: 0.6rem; }
@media screen and (max-width: 36rem) {
  body { margin-top: 1rem; }
  ul { padding-left: 1.2rem; }
  .claims thead { display: none; }
  .claims tr { display: block; padding: 0.4rem 0; }
  .claims td { display: block; padding-block: 0; }
}
@media print {
  body { font-size: 10pt; max-width: none; margin: 0; }
  h2, summary { break-after: avoid; }
  figure, tr, pre { break-inside: avoid; }
  img { max-height: 21cm; object-fit: contain; }
  .scroll { overflow: visible; }
  table { font-size: 8pt; }
  th, td { padding-inline: 0.3rem; }
  details:not([open]) summary::after { content: " (folded: see the CSV file)"; font-weight: 400; }
}
"""


def _embedded(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{b64encode(content).decode()}"


def section(stored: Stored, images: Sequence[tuple[str, bytes]], tables: Mapping[str, Sequence[Table]]) -> str:
    """One study. ``images`` are (caption, PNG), and ``tables`` go by heading."""
    name, download = escape(stored.name), _embedded("text/csv", stored.files[".csv"].encode())
    parts = [
        f'<h2 id="{name}">{escape(captions.title(stored))}</h2>',
        f"<p><b>{escape(STUDIES.get(stored.name, OTHER).question)}</b> {escape(findings.finding(stored))}</p>",
        *(f"<p>{escape(text)}.</p>" for text in filter(None, [captions.change_notice(stored)])),
        *(f'<p class="failed">{escape(text[0].upper() + text[1:])}.</p>' for text in findings.failures(stored)),
    ]
    for caption, png in images:
        image = f'<img alt="{escape(caption)}" src="{_embedded("image/png", png)}">'
        parts.append(f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>")
    for heading, group in tables.items():
        rows = sum(len(table.rows) for table in group)
        body = "\n".join(table.html() for table in group)
        parts.append(
            f"<details{' open' * (rows <= FOLDED_BEYOND)}>"
            f"<summary>{escape(heading)}, {rows:,} rows</summary>\n{body}</details>"
        )
    facts = f"{stored.config['replications']:,} replications a cell, seed {stored.manifest['seed']}; "
    facts += f"{environment(stored)}."
    links = (
        f'<a href="{name}.csv">{name}.csv</a>, or <a download="{name}.csv" href="{download}">the copy in this page</a>'
    )
    return "\n".join(
        [
            *parts,
            _designs(stored),
            f"<pre>{escape(captions.command(stored))}</pre>",
            f'<p class="facts">The numbers: {links}. {escape(facts)}</p>',
        ]
    )


def _designs(stored: Stored) -> str:
    """Each kind of design's equations, with the settings of those that share them."""
    kinds: dict[str, list[str]] = {}
    for dgp, settings in stored.manifest["designs"].items():
        said = ", ".join(
            f"{key} = {as_label(value)}" for key, value in settings.items() if value is not None and key != "content"
        )
        about = next((one for one in stored.manifest.get("about", ()) if one["dgp"] == dgp), None)
        said = ". ".join(filter(None, [said, *([about["strength"], *about["remarks"]] if about else [])]))
        equations = re.split(r"\n\nParameters\n", stored.manifest.get("equations", {}).get(dgp, ""))[0].replace(
            "``", ""
        )
        kinds.setdefault(equations, []).append(f"<dt>{escape(design_label(stored, dgp))}</dt><dd>{escape(said)}.</dd>")
    body = "".join(f'<p>{escape(text)}</p><dl class="facts">{"".join(items)}</dl>' for text, items in kinds.items())
    return f"<details{' open' * (len(stored.manifest['designs']) <= 4)}><summary>The design</summary>{body}</details>"


def _findings(studies: Sequence[Stored]) -> list[str]:
    def link(name: str, text: str) -> str:
        return f'<a href="#{escape(name)}">{escape(text)}</a>'

    titles = {one.name: captions.title(one) for one in studies}
    items = "".join(f"<li>{link(one.name, titles[one.name])}. {escape(findings.finding(one))}</li>" for one in studies)
    rows = "".join(
        f"<tr><td>{link(claim.study, titles[claim.study].partition(':')[0])}: {escape(claim.said)}"
        f"<td>{escape(claim.ours)}<td><b>{claim.verdict.capitalize()}</b>"
        for one in studies
        for claim in findings.claims(one)
    )
    head = "<thead><tr><th>The paper says<th>Our run<th>Verdict</thead>"
    claimed = [
        "<h3>The claims of Section 5</h3>",
        f'<table class="claims">{head}<tbody>{rows}</tbody></table>',
        "<h3>Study by study</h3>",
    ]
    return ["<h2>Findings</h2>", *claimed * bool(rows), f"<ul>{items}</ul>"]


def document(studies: Sequence[Stored], sections: Sequence[str]) -> str:
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>calpha: simulation results</title>\n<style>{STYLE}</style>\n</head>\n<body>",
            "<h1>C(α) tests for unobserved heterogeneity: simulation results</h1>",
            "<p>The tests are those of Jiaying Gu (2016), “Neyman's C(α) test for unobserved heterogeneity”, "
            "<i>Econometric Theory</i> 32(6). PY is Pesaran and Yamagata's test, IM the information matrix test and LM "
            "Breusch and Pagan's. h is the strength of heterogeneity, and the size is the rejection rate at h = 0.</p>",
            *_findings(studies),
            *sections,
            "</body>\n</html>\n",
        ]
    )
