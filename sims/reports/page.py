"""The self-contained HTML page: the findings, and then each study."""

from base64 import b64encode
from collections.abc import Mapping, Sequence
from html import escape

from sims.designs.handling import equations_in
from sims.designs.values import as_label
from sims.reports import captions, findings
from sims.reports.catalogue import OTHER, STUDIES
from sims.reports.claims import claims
from sims.reports.guide import environment
from sims.reports.headlines import Headline, headlines, of_study
from sims.reports.labels import design_label
from sims.reports.markup import Table
from sims.storage.store import Stored

Images = Sequence[tuple[str, bytes]]  # each with its caption, as a PNG
MOST_OPEN_ROWS, MOST_OPEN_DESIGNS = 20, 4  # more are folded away
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 56rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h1 { font-size: 1.7rem; line-height: 1.2; }
h2 { border-top: 1px solid #ccc; margin-top: 2.5rem; padding-top: 1.5rem; line-height: 1.25; }
a { color: #005a8f; }
li { margin: 0.4rem 0; }
.leading li { margin: 0.8rem 0; }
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


def _figures(images: Images) -> str:
    return "\n".join(
        f'<figure><img alt="{escape(caption)}" src="{_embedded("image/png", png)}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
        for caption, png in images
    )


def section(stored: Stored, images: Images, by_level: Images, tables: Mapping[str, Sequence[Table]]) -> str:
    """One study. The ``tables`` go by heading."""
    name = escape(stored.name)
    parts = [
        f'<h2 id="{name}">{escape(captions.title(stored))}</h2>',
        f"<p><b>{escape(STUDIES.get(stored.name, OTHER).question)}</b> {escape(findings.finding(stored))}</p>",
    ]
    if notice := captions.change_notice(stored):
        parts.append(f"<p>{escape(notice)}.</p>")
    for failure in findings.failures(stored):
        parts.append(f'<p class="failed">{escape(failure[0].upper() + failure[1:])}.</p>')
    parts.append(_figures(images))
    if by_level:
        parts.append(
            _details("At every level: size and power", _figures(by_level), is_open=not captions.is_stock(stored))
        )
    for heading, group in tables.items():
        rows = sum(len(table.rows) for table in group)
        body = "\n".join(table.html() for table in group)
        parts.append(_details(f"{heading}, {rows:,} rows", f"\n{body}", is_open=rows <= MOST_OPEN_ROWS))

    download = _embedded("text/csv", stored.files[".csv"].encode())
    links = (
        f'<a href="{name}.csv">{name}.csv</a>, or <a download="{name}.csv" href="{download}">the copy in this page</a>'
    )
    if stored.estimates is not None:
        links += f'; and <a href="{name}_estimates.csv">{name}_estimates.csv</a>'
    facts = f"{stored.replications} replications a cell, seed {stored.manifest['seed']}; "
    facts += f"{environment(stored)}."
    parts += [
        _designs(stored),
        f"<pre>{escape(captions.command(stored))}</pre>",
        f'<p class="facts">The numbers: {links}. {escape(facts)}</p>',
    ]
    return "\n".join(parts)


def _details(summary: str, body: str, is_open: bool) -> str:
    tag = "<details open>" if is_open else "<details>"
    return f"{tag}<summary>{escape(summary)}</summary>{body}</details>"


def _designs(stored: Stored) -> str:
    """Each kind of design's equations, with the settings of those that share them."""
    designs = stored.manifest["designs"]
    by_equations: dict[str, list[str]] = {}
    for dgp in designs:
        docstring = stored.manifest.get("equations", {}).get(dgp, "")
        equations = equations_in(docstring).replace("``", "")
        entry = f"<dt>{escape(design_label(stored, dgp))}</dt><dd>{escape(_settings(stored, dgp))}.</dd>"
        by_equations.setdefault(equations, []).append(entry)
    body = "".join(
        f'<p>{escape(equations)}</p><dl class="facts">{"".join(entries)}</dl>'
        for equations, entries in by_equations.items()
    )
    return _details("The design", body, is_open=len(designs) <= MOST_OPEN_DESIGNS)


def _settings(stored: Stored, dgp: str) -> str:
    settings = stored.manifest["designs"][dgp]
    listed = [f"{key} = {as_label(value)}" for key, value in settings.items() if value is not None and key != "content"]
    sentences = [", ".join(listed)]
    about = next((about for about in stored.about if about["dgp"] == dgp), None)
    if about:
        sentences += [about["strength"], *about["remarks"]]
    return ". ".join(filter(None, sentences))


def _findings(studies: Sequence[Stored]) -> list[str]:
    """The few that matter most, and then the rest, folded away."""
    leading = "".join(f"<li>{_item(each)}</li>" for each in headlines(studies))
    parts = ["<h2>Findings</h2>", f'<ol class="leading">{leading}</ol>']
    rows = [
        f"<tr><td>{_link(claim.study, captions.title(stored).partition(':')[0])}: {escape(claim.paper)}"
        f"<td>{escape(claim.ours)}<td><b>{claim.verdict.capitalize()}</b>"
        for stored in studies
        for claim in claims(stored)
    ]
    if rows:
        head = "<thead><tr><th>The paper says<th>Our run<th>Verdict</thead>"
        table = f'<table class="claims">{head}<tbody>{"".join(rows)}</tbody></table>'
        parts.append(_details("The claims of Section 5", table, is_open=False))
    if len(studies) > 1:
        every = "".join(f"<li>{_item(of_study(stored))}</li>" for stored in studies)
        parts.append(_details(f"Study by study, all {len(studies)}", f"<ul>{every}</ul>", is_open=False))
    return parts


def _item(headline: Headline) -> str:
    question = f"<i>{escape(headline.question)}</i> " if headline.question else ""
    return f"{_link(headline.study, headline.title)}. {question}{escape(headline.answer)}"


def _link(study: str, text: str) -> str:
    return f'<a href="#{escape(study)}">{escape(text)}</a>'


def document(studies: Sequence[Stored], sections: Sequence[str]) -> str:
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>calpha: simulation results</title>\n<style>{STYLE}</style>\n</head>\n<body>",
            "<h1>C(α) tests for unobserved heterogeneity: simulation results</h1>",
            *_findings(studies),
            "<h2>Terms</h2>",
            "<p>The tests are those of Jiaying Gu (2016), “Neyman's C(α) test for unobserved heterogeneity”, "
            "<i>Econometric Theory</i> 32(6). PY is Pesaran and Yamagata's test, IM the information matrix test and LM "
            "Breusch and Pagan's.</p>",
            "<p>A design is a way to simulate data, and h is the strength of its heterogeneity. A test's size is its "
            "rejection rate at h = 0, and its power the rate at a larger h. Size-corrected power uses a simulated "
            "critical value, so that all tests have the same size. A cell is one design at one set of values, such as "
            "N = 100 and h = 0.1. The cone is the set of alternatives that a test of several variances looks for.</p>",
            *sections,
            "</body>\n</html>\n",
        ]
    )
