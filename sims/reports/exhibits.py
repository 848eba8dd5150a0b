"""Which tables and figures a stored study gets, and their files, by name from the top of an output folder."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

from sims.reports import bounds, figures, tables
from sims.reports.comparison import comparison_tables
from sims.reports.labels import shown
from sims.reports.latex import latex
from sims.reports.markup import Table
from sims.reports.plots import Plot
from sims.storage import store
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

    def files(self) -> dict[str, bytes]:
        texts = {
            "md": "\n".join(table.markdown() for table in self.tables),
            "tex": "\n".join(map(latex, self.printed or self.tables)),
            "csv": self.csv,
        }
        return {f"results/{self.stem}.{ending}": texts[ending].encode() for ending in self.endings}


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


class Exhibits:
    """A study's figures and tables, each laid out once. ``studies`` are the names of all that share its folder."""

    def __init__(self, stored: Stored) -> None:
        self.stored = stored

    @cached_property
    def plots(self) -> list[Plot]:
        return _figures(self.stored)

    @cached_property
    def tables(self) -> list[Tables]:
        return _tables(self.stored)

    def figure_files(self) -> dict[str, bytes]:
        return {
            f"figures/{plot.stem}.{ending}": content for plot in self.plots for ending, content in plot.render().items()
        }

    def table_files(self, studies: Collection[str]) -> tuple[dict[str, bytes], list[str]]:
        """The files, and a remark on each table that is left out."""
        files: dict[str, bytes] = {}
        remarks = []
        for entry in self.tables:
            if self._is_anothers(entry, studies):
                remarks.append(
                    f"the files {entry.stem}.* belong to the study of that name, so the table of {self.stored.name} "
                    "that would go there is only in report.html; to have both, rename one study"
                )
            else:
                files |= entry.files()
        return files, remarks

    def file_names(self, studies: Collection[str] = ()) -> list[str]:
        """Of the exhibits, and then of the results themselves."""
        names = [f"figures/{plot.stem}.{ending}" for plot in self.plots for ending in ("pdf", "png")]
        for entry in self.tables:
            if not self._is_anothers(entry, studies):
                names += [f"results/{entry.stem}.{ending}" for ending in entry.endings]
        return names + [f"results/{self.stored.name}{ending}" for ending in self.stored.files]

    def _is_anothers(self, entry: Tables, studies: Collection[str]) -> bool:
        """Whether its files' name is that of another study, as panel_table is for one named panel."""
        return entry.stem != self.stored.name and entry.stem in studies
