"""Which exhibits a stored study gets, and writing them."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from sims.reports import bounds, figures, guide, tables
from sims.reports.catalogue import STUDIES
from sims.reports.comparison import comparison_tables
from sims.reports.labels import shown
from sims.reports.latex import latex
from sims.reports.markup import Table
from sims.reports.page import document, section
from sims.reports.plots import Plot
from sims.storage import store
from sims.storage.files import writable_folder, write_files
from sims.storage.store import Stored

WITH_COMPARISON = ("table1", "printed")  # the kinds of report that are set beside the paper's table


class Tables(NamedTuple):
    """One file's tables. ``printed`` is a shorter form for LaTeX, and ``csv`` the numbers behind them."""

    stem: str
    heading: str
    tables: Sequence[Table]
    printed: Sequence[Table] = ()
    csv: str = ""

    @property
    def endings(self) -> tuple[str, ...]:
        return ("md", "tex", "csv") if self.csv else ("md", "tex")


def _kind(stored: Stored) -> str:
    """The study's kind of report, or the general one if it lacks the rows for that."""
    kind = str(stored.config["report"])
    has_both_kinds = {"asymptotic", "size_corrected"} <= set(stored.table["critical"])
    has_null = (stored.table["h"] == 0).any()
    if kind == "critical_values" and not (has_both_kinds and has_null):
        return "power"
    return kind


def _stem(stored: Stored) -> str:
    return "table1" if _kind(stored) == "table1" else stored.name


def _figures(stored: Stored) -> list[Plot]:
    if stored.config["figure"] == "":
        return []
    special = {"critical_values": figures.critical_value_figures, "differences": figures.difference_figures}
    return special.get(_kind(stored), figures.power_figures)(stored)


def _tables(stored: Stored) -> list[Tables]:
    kind = _kind(stored)
    if kind == "critical_values":
        critical_values = Tables(
            stem=f"{stored.name}_table",
            heading="Critical values",
            tables=tables.critical_value_tables(stored),
            printed=tables.by_level_tables(stored),
            csv=store.to_csv(tables.critical_values(stored)),
        )
        return [critical_values]
    entries = []
    if kind == "from_data":
        csv = store.to_csv(tables.own_design(stored))
        entries.append(Tables(f"{stored.name}_table", "Critical values", tables.own_design_tables(stored), csv=csv))
    rows = shown(stored) if kind == "table1" else stored.table
    entries.append(Tables(_stem(stored), "Rejection rates", tables.rate_tables(stored, rows)))
    entries.append(Tables(f"{stored.name}_gaps", "Gaps to the power bound", bounds.gap_tables(stored)))
    if kind in WITH_COMPARISON:
        entries.append(Tables(f"{_stem(stored)}_comparison", "Comparison with the paper", comparison_tables(stored)))
    return [entry for entry in entries if entry.tables]


def _draw(plot: Plot, out: Path) -> None:
    folder = writable_folder(out / "figures")
    write_files({folder / f"{plot.stem}.{ending}": content for ending, content in plot.render().items()})


def study(stored: Stored, out: Path) -> list[str]:
    """Store a study with its exhibits. Returns a remark if that displaced other results."""
    kept = store.save(stored, out)
    exhibits(stored, out)
    return [f"{out / 'results'} held other results of {stored.name}; they are kept in {kept}"] if kept else []


def exhibits(stored: Stored, out: Path) -> None:
    """Write the study's tables to out/results and its figures to out/figures."""
    files = {}
    for entry in _tables(stored):
        files[f"{entry.stem}.md"] = "\n".join(table.markdown() for table in entry.tables)
        files[f"{entry.stem}.tex"] = "\n".join(map(latex, entry.printed or entry.tables))
        if entry.csv:
            files[f"{entry.stem}.csv"] = entry.csv
    write_files({out / "results" / name: content for name, content in files.items()})
    optional = [f"{stored.name}_gaps"]
    if _kind(stored) in WITH_COMPARISON:
        optional.append(f"{_stem(stored)}_comparison")
    for name in {f"{stem}.{ending}" for stem in optional for ending in ("md", "tex")} - files.keys():
        (out / "results" / name).unlink(missing_ok=True)  # an earlier run's would now mislead
    for plot in _figures(stored):
        _draw(plot, out)


def page(out: Path) -> Path:
    """Write report.html and README.md, for every study stored in out/results."""
    folder = out / "results"
    names = store.names(folder)
    studies = [store.load(folder, name) for name in dict.fromkeys([*STUDIES, *names]) if name in names]
    sections, files = [], {}
    for stored in studies:
        plots, entries = _figures(stored), _tables(stored)
        images = []
        for plot in plots:
            png = out / "figures" / f"{plot.stem}.png"
            if not png.exists():
                _draw(plot, out)
            images.append((plot.caption, png.read_bytes()))
        sections.append(section(stored, images, {entry.heading: entry.tables for entry in entries}))
        files[stored.name] = [
            *(f"../figures/{plot.stem}.{ending}" for plot in plots for ending in ("pdf", "png")),
            *(f"{entry.stem}.{ending}" for entry in entries for ending in entry.endings),
            *(stored.name + ending for ending in stored.files),
        ]
    written = {folder / "report.html": document(studies, sections)}
    readme = folder / "README.md"
    if not readme.exists() or readme.read_bytes().startswith(guide.MARK.encode()):  # never over the user's own
        written[readme] = guide.readme(studies, files)
    write_files(written)
    return folder / "report.html"
