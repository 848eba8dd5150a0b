"""Which tables and figures a stored study gets, and their files, by name from the top of an output folder."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import NamedTuple

from sims.report_kinds import call, kind_of
from sims.reports import bounds, estimates, surfaces, tables
from sims.reports.comparison import comparison_tables
from sims.reports.labels import shown
from sims.reports.latex import latex
from sims.reports.markup import Table
from sims.reports.plots import Plot
from sims.storage import store
from sims.storage.store import Stored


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


def _stem(stored: Stored) -> str:
    return kind_of(stored).stem or stored.name


def rates(stored: Stored) -> Tables:
    return Tables(_stem(stored), "Rejection rates", tables.rate_tables(stored, stored.table))


def shown_rates(stored: Stored) -> Tables:
    return Tables(_stem(stored), "Rejection rates", tables.rate_tables(stored, shown(stored)))


def gaps(stored: Stored) -> Tables:
    return Tables(f"{stored.name}_gaps", "Gaps to the power bound", bounds.gap_tables(stored))


def comparison(stored: Stored) -> Tables:
    return Tables(f"{_stem(stored)}_comparison", "Comparison with the paper", comparison_tables(stored))


def critical_values(stored: Stored) -> Tables:
    return Tables(
        stem=f"{stored.name}_table",
        heading="Critical values",
        tables=tables.critical_value_tables(stored),
        printed=tables.by_level_tables(stored),
        csv=store.to_csv(tables.critical_values(stored)),
    )


def response_surfaces(stored: Stored) -> Tables:
    table = surfaces.coefficients(stored)
    csv = store.to_csv(table) if len(table) else ""
    return Tables(f"{stored.name}_surfaces", "Response surfaces", surfaces.surface_tables(stored, table), csv=csv)


def own_design(stored: Stored) -> Tables:
    csv = store.to_csv(tables.own_design(stored))
    return Tables(f"{stored.name}_table", "Critical values", tables.own_design_tables(stored), csv=csv)


class Exhibits:
    """A study's figures and tables, each laid out once. ``studies`` are the names of all that share its folder."""

    def __init__(self, stored: Stored) -> None:
        self.stored = stored

    @cached_property
    def plots(self) -> list[Plot]:
        stored = self.stored
        if stored.config["figure"] == "":
            return []
        of_tests = call(kind_of(stored).figures, stored) if len(stored.table) else []
        return [*of_tests, *estimates.figures(stored)]

    @cached_property
    def tables(self) -> list[Tables]:
        stored = self.stored
        entries = [call(name, stored) for name in kind_of(stored).tables] if len(stored.table) else []
        entries.append(Tables(f"{stored.name}_estimates", "Estimators", estimates.tables(stored)))
        return [entry for entry in entries if entry.tables]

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
