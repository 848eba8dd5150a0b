"""results/README.md, after the Social Science Data Editors' template: what each file is, and how to make it again."""

from collections.abc import Mapping, Sequence

from sims.reports import captions
from sims.reports.catalogue import OTHER, STUDIES
from sims.reports.markup import markdown_text
from sims.storage.store import Stored

OPENING = "<!-- Written by calpha-sim from the manifests in this folder."


def environment(stored: Stored) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in stored.manifest["versions"].items())
    if "platform" not in stored.manifest:
        return versions
    return f"{versions}, on {stored.manifest['platform']}"


def _link(name: str) -> str:
    folder, _, file = name.partition("/")
    return f"[{markdown_text(file)}]({file if folder == 'results' else f'../{name}'})"


def readme(studies: Sequence[Stored], files: Mapping[str, Sequence[str]]) -> str:
    """``files`` lists each study's, from the top of the output folder."""
    designs = [node for stored in studies for node in stored.config["dgps"].values()]
    sources = dict.fromkeys(str(node["data"]) for node in designs if node.get("data"))
    availability = "Every outcome is simulated."
    if sources:
        listed = markdown_text(", ".join(sources))
        availability += f" Some designs take their regressors from data that are not stored here: {listed}."
    lines = [
        f"{OPENING} The next run writes it again. -->",
        "# Guide to these results",
        "Simulations of the tests in Jiaying Gu (2016), “Neyman's C(α) test for unobserved heterogeneity”, "
        "*Econometric Theory* 32(6). [report.html](report.html) shows them all, with the findings.",
        "## Data availability",
        availability,
        "## Computational requirements",
        "\n".join(f"- {markdown_text(text)}" for text in dict.fromkeys(map(environment, studies))),
        "With these versions and its seed, a command gives the same files on any number of cores.",
        "## Instructions",
        "Run an exhibit's command in the folder above this one, adding `out=.`. To remake the tables and figures "
        "without simulating, run `calpha-sim redraw=true` there. A study's `.csv` has a row for each cell, test, level "
        "and kind of critical value, and its `.json` has the settings. The `.tex` files need booktabs and longtable.",
        "## List of exhibits",
    ]
    for stored in studies:
        links = ", ".join(map(_link, files[stored.name]))
        facts = [
            f"Section of the paper: {STUDIES.get(stored.name, OTHER).section}",
            f"Replications: {stored.replications} a cell, from the seed {stored.manifest['seed']}",
        ]
        if notice := captions.change_notice(stored):
            facts.append(markdown_text(notice))
        facts.append(f"Files: {links}")
        command = "    " + " ".join(captions.command(stored).splitlines())
        lines += [f"### {markdown_text(captions.title(stored))}", command, "\n".join(f"- {fact}" for fact in facts)]
    return "\n\n".join(lines) + "\n"
