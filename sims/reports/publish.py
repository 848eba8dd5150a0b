"""Putting a run's results, exhibits and page into an output folder, all in one step."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from calpha.errors import CalphaError
from sims.reports import guide
from sims.reports.by_level import stored_plots
from sims.reports.catalogue import STUDIES
from sims.reports.exhibits import Exhibits
from sims.reports.page import document, section
from sims.storage import store
from sims.storage.folder import File, Folder, locked
from sims.storage.store import Stored
from sims.study import data_files

PAGE, GUIDE = "results/report.html", "results/README.md"


class Publication:
    """The studies that go to one folder. Figures are drawn as each is added, while the workers compute the next."""

    def __init__(self, out: Path, inputs: Collection[Path] = ()) -> None:
        self.out = out
        self._inputs = inputs
        self._studies: dict[str, Stored] = {}
        self._figures: dict[str, dict[str, bytes]] = {}  # each study's files

    def add(self, stored: Stored) -> None:
        self._studies[stored.name] = stored
        self._figures[stored.name] = Exhibits(stored).figure_files()

    def write(self) -> list[str]:
        """Returns remarks on whatever stood in the way."""
        if not self._studies:
            return []
        studies = list(self._studies.values())
        with locked(self.out) as folder:
            others, remarks = _other_studies(folder, self._studies)
            store.refuse_shared_files([*others, *studies], self.out / "results")
            files = {name: file for stored in studies for name, file in _result_files(stored).items()}
            try:
                remarks += _add_reports(files, folder, self._figures, [*others, *studies])
            finally:  # a report that cannot be made must not cost the numbers
                outdated = {stored.name: _outdated(folder, stored, files, others) for stored in studies}
                remarks += folder.commit(files, outdated, inputs=[*self._inputs, *_data_files(studies)])
        return remarks


def redraw(out: Path) -> tuple[list[str], list[str]]:
    """Make the reports again from stored results alone. Returns the studies' names, and remarks."""
    results = out / "results"
    if not store.names(results):
        raise CalphaError(f"{results} holds no results to redraw; name a run's folder with out=DIR")
    with locked(out) as folder:
        studies = _without_copies({name: store.load(results, name) for name in store.names(results)})
        files: dict[str, File] = {}
        figures = {stored.name: Exhibits(stored).figure_files() for stored in studies}
        remarks = _add_reports(files, folder, figures, studies)
        remarks += folder.commit(files, outdated={}, inputs=_data_files(studies))
    return [stored.name for stored in studies], remarks


def _data_files(studies: Iterable[Stored]) -> list[Path]:
    return [path for stored in studies for path in data_files(stored.config)]


def _result_files(stored: Stored) -> dict[str, File]:
    return {f"results/{stored.name}{ending}": File(text.encode(), stored.name) for ending, text in stored.files.items()}


def _other_studies(folder: Folder, own: Collection[str]) -> tuple[list[Stored], list[str]]:
    """Those already in the folder, and a remark on each that cannot be read."""
    results = folder.root / "results"
    by_file, remarks = {}, []
    for name in store.names(results):
        try:
            by_file[name] = store.load(results, name)
        except CalphaError as error:
            if name not in own:
                remarks.append(f"{error}; the page leaves them out")
    return [stored for stored in _without_copies(by_file) if stored.name not in own], remarks


def _without_copies(by_file: dict[str, Stored]) -> list[Stored]:
    """A user's copy of a study under another file name would else be drawn over the study's own exhibits."""
    return [stored for name, stored in by_file.items() if name == stored.name or stored.name not in by_file]


def _outdated(folder: Folder, stored: Stored, files: Collection[str], others: Sequence[Stored]) -> list[str]:
    """The files of the study's earlier run that hold other numbers, or that would mislead beside this one."""
    earlier = dict.fromkeys([*folder.files_of(stored.name), *_unrecorded_files(folder, stored.name, others)])
    no_longer_made = [name for name in earlier if name not in files]
    results = _result_files(stored)
    tables = [name for name in results if name.endswith(".csv") and name in earlier]
    if any(folder.read(name) != results[name].content for name in tables):
        return [*results, *no_longer_made]
    # The same numbers may be drawn again under another name, so their figures stay.
    return [name for name in no_longer_made if name.startswith("results/")]


def _unrecorded_files(folder: Folder, study: str, others: Sequence[Stored]) -> list[str]:
    """For results that are not in the record, as an earlier release's are not, the files that go with them."""
    if folder.unedited(f"results/{study}.json", study):
        return []
    try:
        stored = store.load(folder.root / "results", study)
    except CalphaError:
        return []
    of_others = {name for other in others for name in Exhibits(other).file_names()}
    return [name for name in Exhibits(stored).file_names() if name not in of_others]


def _add_reports(
    files: dict[str, File], folder: Folder, figures: dict[str, dict[str, bytes]], studies: Sequence[Stored]
) -> list[str]:
    """Add the exhibits of the studies whose ``figures`` are given, and a page and guide for all. Returns remarks."""
    by_name = {stored.name: stored for stored in studies}
    in_order = [by_name[name] for name in dict.fromkeys([*STUDIES, *sorted(by_name)]) if name in by_name]
    sections, listed, remarks = [], {}, []
    for stored in in_order:
        exhibits, drawn = Exhibits(stored), figures.get(stored.name)
        if drawn is not None:
            table_files, left_out = exhibits.table_files(by_name)
            files |= {name: File(content, stored.name) for name, content in (table_files | drawn).items()}
            remarks += left_out
        images = []
        for plot in exhibits.plots:
            name = f"figures/{plot.stem}.png"
            # The file may be the user's own, or that of a study which inherits the figure's name.
            png = drawn[name] if drawn else folder.unedited(name, stored.name)
            images.append((plot.caption, png or plot.render()["png"]))
        further = [(plot.caption, plot.render(for_the_page=True)["png"]) for plot in stored_plots(stored)]
        sections.append(section(stored, images, further, {entry.heading: entry.tables for entry in exhibits.tables}))
        listed[stored.name] = exhibits.file_names(by_name)
    files[PAGE] = File(document(in_order, sections).encode())
    if not folder.exists(GUIDE) or (folder.read(GUIDE) or b"").startswith(guide.OPENING.encode()):
        files[GUIDE] = File(guide.readme(in_order, listed).encode())  # a README of the user's own stays where it is
    return remarks
