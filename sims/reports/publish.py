"""Which exhibits a stored study gets, and writing them."""

from collections import Counter
from collections.abc import Collection, Sequence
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


def _is_anothers(stem: str, stored: Stored, names: Collection[str]) -> bool:
    """Whether files of this name belong to another of the folder's studies, as panel_table's do for one named panel."""
    return stem != stored.name and stem in names


def _draw(plot: Plot, out: Path) -> None:
    folder = writable_folder(out / "figures")
    write_files({folder / f"{plot.stem}.{ending}": content for ending, content in plot.render().items()})


def study(stored: Stored, out: Path) -> list[str]:
    """Store a study with its exhibits. Returns remarks on whatever stood in the way."""
    remarks = []
    if kept := store.save(stored, out):
        remarks.append(f"{out / 'results'} held other results of {stored.name}; they are kept in {kept}")
    return remarks + exhibits(stored, out)


def exhibits(stored: Stored, out: Path) -> list[str]:
    """Write the study's tables to out/results and its figures to out/figures. Returns a remark on each one left out."""
    names = store.names(out / "results")
    files, remarks = {}, []
    for entry in _tables(stored):
        if _is_anothers(entry.stem, stored, names):
            remarks.append(
                f"the files {entry.stem}.* belong to the study of that name, so the table of {stored.name} that would "
                "go there is only in report.html; to have both, rename one study"
            )
            continue
        files[f"{entry.stem}.md"] = "\n".join(table.markdown() for table in entry.tables)
        files[f"{entry.stem}.tex"] = "\n".join(map(latex, entry.printed or entry.tables))
        if entry.csv:
            files[f"{entry.stem}.csv"] = entry.csv
    write_files({out / "results" / name: content for name, content in files.items()})
    optional = [f"{stored.name}_gaps"]
    if _kind(stored) in WITH_COMPARISON:
        optional.append(f"{_stem(stored)}_comparison")
    for stem in optional:
        if f"{stem}.md" not in files and not _is_anothers(stem, stored, names):
            for ending in ("md", "tex"):  # an earlier run's would now mislead
                (out / "results" / f"{stem}.{ending}").unlink(missing_ok=True)
    for plot in _figures(stored):
        _draw(plot, out)
    return remarks


def _image(plot: Plot, out: Path, is_shared: bool) -> bytes:
    """A study that extends another inherits its figure's name. That file holds whichever was drawn last."""
    if is_shared:
        return plot.render()["png"]
    png = out / "figures" / f"{plot.stem}.png"
    if not png.exists():
        _draw(plot, out)
    return png.read_bytes()


def page(out: Path) -> Path:
    """Write report.html and README.md, for every study stored in out/results."""
    folder = out / "results"
    names = store.names(folder)
    studies = [store.load(folder, name) for name in dict.fromkeys([*STUDIES, *names]) if name in names]
    plots_by_study = [_figures(stored) for stored in studies]
    uses = Counter(plot.stem for plots in plots_by_study for plot in plots)
    sections, files = [], {}
    for stored, plots in zip(studies, plots_by_study, strict=True):
        entries = _tables(stored)
        images = [(plot.caption, _image(plot, out, is_shared=uses[plot.stem] > 1)) for plot in plots]
        sections.append(section(stored, images, {entry.heading: entry.tables for entry in entries}))
        in_files = [entry for entry in entries if not _is_anothers(entry.stem, stored, names)]
        files[stored.name] = [
            *(f"../figures/{plot.stem}.{ending}" for plot in plots for ending in ("pdf", "png")),
            *(f"{entry.stem}.{ending}" for entry in in_files for ending in entry.endings),
            *(stored.name + ending for ending in stored.files),
        ]
    written = {folder / "report.html": document(studies, sections)}
    readme = folder / "README.md"
    if not readme.exists() or readme.read_bytes().startswith(guide.MARK.encode()):  # never over the user's own
        written[readme] = guide.readme(studies, files)
    write_files(written)
    return folder / "report.html"
