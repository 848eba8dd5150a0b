"""One run, from checked studies to results and files."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calpha.errors import CalphaError, system_errors
from sims.config.schema import RunConfig
from sims.engine import levels
from sims.engine.backends import check_backend
from sims.engine.blocks import Block, BlockError, compute
from sims.engine.cache import Cache, CacheForRounds, shelf
from sims.engine.log import Log, captured, log_file
from sims.engine.plan import Curve, plan
from sims.engine.precision import settled
from sims.engine.recipe import Columns
from sims.engine.summaries import drawn
from sims.engine.workers import doubts, lacking, results
from sims.report_kinds import REPORT_KINDS
from sims.storage.files import writable_folder
from sims.storage.folder import refuse_inputs
from sims.study import Study

if TYPE_CHECKING:
    from sims.results import Results
    from sims.storage.store import Stored

COMMITTED = ("calpha-sim", "calpha-sim study=extensions", "calpha-sim study=optimality", "calpha-sim study=placebos")
MOST_LISTED = 60  # cells in a dry run


def simulate(
    studies: Sequence[Study], run: RunConfig, folder: Callable[[], Path | None], announce: bool = False
) -> "Results":
    """Simulate, and with a folder store and report. It is asked for only once the studies are known to be possible."""
    with running(studies[0].command, run, has_rounds=any(study.mcse for study in studies)) as this_run:
        plans = this_run.planned(studies)
        this_run.choose_folder(folder(), plans)
        return this_run.finish([settled(curves, this_run.compute) for curves in plans], announce)


class Run:
    """What the steps of one run share. Its log waits until there is a folder."""

    def __init__(self, command: str, config: RunConfig, cache: Callable[[], Cache], log: Log) -> None:
        self._command, self._config, self._make_cache, self._log = command, config, cache, log
        self._lines = [command]
        self._out: Path | None = None
        self._has_computed = False

    @cached_property
    def _cache(self) -> Cache:
        """Made late, so that a run that is refused leaves no folder behind."""
        return self._make_cache()

    def planned(self, studies: Sequence[Study]) -> list[list[Curve]]:
        with captured() as lines:
            plans = plan(studies)
        self._lines += lines
        _ = self._cache  # which refuses a folder that cannot be written
        return plans

    def choose_folder(self, out: Path | None, plans: Sequence[Sequence[Curve]]) -> None:
        self._out = out
        if out is not None:
            _check_folder(out, [curves[0].study for curves in plans], _inputs(plans))
            remakes_committed_results = self._command in COMMITTED and out == Path()
            self._log.path = None if remakes_committed_results else log_file(out)
        self._write_lines()

    def _write_lines(self) -> None:
        self._log.write(self._lines)
        self._lines = []

    def compute(self, blocks: Sequence[Block], quiet: bool = False) -> AbstractContextManager[Iterator[Columns]]:
        self._has_computed = True
        self._write_lines()
        return results(blocks, self._cache, self._config.backend, self._config.n_jobs, self._log, quiet)

    def finish(self, plans: Sequence[Sequence[Curve]], announce: bool) -> "Results":
        stored = self._stored(plans)

        from sims.reports import findings, publish
        from sims.results import Results

        for study in stored:
            for caution in findings.cautions(study):
                self._log.say(f"warning: {study.name}: {caution}")
        outcome, out = Results(stored, plans, self._config), self._out
        if out is not None:
            closing = f"wrote {out / 'results'} and {out / 'figures'}; open {out / publish.PAGE}"
            digest = repr(outcome)
            self._log.write([digest, closing])
            if announce:
                print(f"{digest}\n\n{closing}")
        return outcome

    def _stored(self, plans: Sequence[Sequence[Curve]]) -> list["Stored"]:
        """Each study's results. They are published together, and those that have finished even if a later one fails."""
        blocks = [block for curves in plans for curve in curves for block in curve.blocks()]
        stored, publication = [], None
        try:
            with self.compute(blocks, quiet=self._has_computed) as numbers:
                # pandas and matplotlib take a second to import, which by now the workers put to use.
                from sims.reports.publish import Publication

                publication = None if self._out is None else Publication(self._out, _inputs(plans))
                for curves in plans:
                    stored.append(_summarised(curves[0].study, curves, numbers))
                    if publication:
                        publication.add(stored[-1])
        finally:
            for remark in publication.write() if publication else ():
                self._log.say(remark)
        return stored


@contextmanager
def running(command: str, config: RunConfig, has_rounds: bool) -> Iterator[Run]:
    """A run that ``has_rounds`` looks at some blocks before it asks for more."""
    check_backend(config.backend, config.n_jobs)
    log = Log()
    with _explained(command, log), shelf() as shelved:
        cache = partial(CacheForRounds, config.cache, shelved) if has_rounds else partial(Cache, config.cache)
        yield Run(command, config, cache, log)


def _inputs(plans: Sequence[Sequence[Curve]]) -> list[Path]:
    return [path for curves in plans for curve in curves for path in curve.inputs]


def _check_folder(out: Path, studies: Sequence[Study], inputs: Sequence[Path]) -> None:
    """What publishing would refuse, as far as that can be known before the work."""
    for study in studies:
        endings = [".csv", ".json", "_by_level.csv", *REPORT_KINDS[study.config["report"]].csv]
        if study.config["baseline"]:
            endings.append("_differences.csv")
        if study.estimators:
            endings.append("_estimates.csv")
        refuse_inputs([out / "results" / f"{study.name}{ending}" for ending in endings], inputs)
    writable_folder(out / "results")
    writable_folder(out / "figures")


@contextmanager
def _explained(command: str, log: Log) -> Iterator[None]:
    try:
        with system_errors():
            yield
    except BlockError as error:
        message, block, lines = error.args
        log.write([*lines, message])
        if command.startswith("calpha-sim"):
            message += f". To replay just that: {command} replay={block}"
        failure = CalphaError(message)
        failure.add_note(lines[-1])  # the worker's traceback, which a Python caller sees
        raise failure from None
    except (CalphaError, KeyboardInterrupt) as error:
        log.write([str(error) or "interrupted"])
        raise


def _summarised(study: Study, curves: Sequence[Curve], numbers: Iterator[Columns]) -> "Stored":
    from sims.storage import store

    baseline = study.config.get("baseline")
    rates: list[dict[str, Any]] = []
    differences = []
    estimates: list[dict[str, Any]] = []
    by_level: list[dict[str, Any]] = []
    shown = levels.stored_places(len(curves)) if study.config["figure"] != "" else set()
    for place, curve in enumerate(curves):
        telling = levels.Telling()
        rivals = [test for test in curve.recipe.tests if test != baseline] if baseline else []
        for cell in drawn(curve, numbers):
            its_rates = list(cell.rates())
            telling.see(cell, its_rates)
            rates += its_rates
            estimates += cell.performances()
            for test in rivals:
                differences += [{**row, "test": test} for row in cell.differences(test, str(baseline))]
        if place in shown:
            by_level += telling.rows()
    cells = [cell for curve in curves for cell in curve.cells]
    return store.parse(store.record(study, cells, rates, differences, estimates, by_level))


def describe(studies: Sequence[Study], run: RunConfig) -> None:
    """Print what a run would do, and write nothing."""
    check_backend(run.backend, run.n_jobs)
    with _explained(studies[0].command, Log()):
        plans = plan(studies)
    cache = Cache(run.cache, read_only=True)
    for study, curves in zip(studies, plans, strict=True):
        cells = [cell for curve in curves for cell in curve.cells]
        blocks = [block for curve in curves for block in curve.blocks()]
        todo = len(lacking(blocks, cache))
        at_most, at_first = ("at most ", "at first, ") if study.mcse else ("", "")
        print(
            f"{study.name}: {len(cells):,} cells of {at_most}{study.replications:,} replications; {at_first}"
            f"{len(blocks) - todo:,} of {len(blocks):,} blocks are in the cache, and {todo:,} to compute"
        )
        print(*(f"  {cell}" for cell in cells[:MOST_LISTED]), sep="\n")
        if len(cells) > MOST_LISTED:
            print(f"  and {len(cells) - MOST_LISTED:,} more")
        for line in doubts(blocks):
            print(line)


def redraw(out: Path) -> None:
    """Make the reports again from stored results alone."""
    with system_errors():
        from sims.reports import publish

        names, remarks = publish.redraw(out)
    print(*remarks, f"redrew {', '.join(names)}; open {out / publish.PAGE}", sep="\n")


def replay(studies: Sequence[Study], name: str) -> None:
    """Compute one block in this process, so that its error comes with a traceback."""
    try:
        plans = plan(studies)
    except BlockError as error:
        raise error.__cause__ or error from None
    blocks = (block for curves in plans for curve in curves for block in replace(curve, counts={}).blocks())
    block = next((block for block in blocks if block.name == name), None)
    if block is not None:
        compute([block])
    elif name != "pilot":
        raise CalphaError(f"this run has no block {name}; give the overrides of the run that failed")
    print(f"the block {name} ran without error")
