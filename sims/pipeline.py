"""One run, from checked studies to results and files."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from calpha.errors import CalphaError, system_errors
from sims.config.schema import RunConfig
from sims.engine.backends import check_backend
from sims.engine.blocks import BlockError, compute
from sims.engine.cache import Cache
from sims.engine.log import Log, captured, log_file
from sims.engine.plan import Curve, plan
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
    check_backend(run.backend, run.n_jobs)
    log = Log()
    command = studies[0].command
    with _explained(command, log):
        with captured() as lines:
            plans = plan(studies)
        cache = Cache(run.cache)
        out = folder()
        inputs = [path for curves in plans for curve in curves for path in curve.inputs]
        if out is not None:
            _check_folder(out, studies, inputs)
            remakes_committed_results = command in COMMITTED and out == Path()
            log.path = None if remakes_committed_results else log_file(out)
        log.write([command, *lines])
        stored = _computed(plans, cache, run, log, out, inputs)

    from sims.reports import findings, publish
    from sims.results import Results

    for study in stored:
        for caution in findings.cautions(study):
            log.say(f"warning: {study.name}: {caution}")
    outcome = Results(stored, plans, run)
    if out is not None:
        closing = f"wrote {out / 'results'} and {out / 'figures'}; open {out / publish.PAGE}"
        digest = repr(outcome)
        log.write([digest, closing])
        if announce:
            print(f"{digest}\n\n{closing}")
    return outcome


def _check_folder(out: Path, studies: Sequence[Study], inputs: Sequence[Path]) -> None:
    """What publishing would refuse, as far as that can be known before the work."""
    for study in studies:
        endings = [".csv", ".json", *REPORT_KINDS[study.config["report"]].csv]
        if study.config["baseline"]:
            endings.append("_differences.csv")
        if study.estimators:
            endings.append("_estimates.csv")
        refuse_inputs([out / "results" / f"{study.name}{ending}" for ending in endings], inputs)
    writable_folder(out / "results")
    writable_folder(out / "figures")


def _computed(
    plans: Sequence[Sequence[Curve]], cache: Cache, run: RunConfig, log: Log, out: Path | None, inputs: Sequence[Path]
) -> list["Stored"]:
    """Each study's results. They are published together, and those that have finished even if a later one fails."""
    blocks = [block for curves in plans for curve in curves for block in curve.blocks()]
    stored, publication = [], None
    try:
        with results(blocks, cache, run.backend, run.n_jobs, log) as numbers:
            # pandas and matplotlib take a second to import, which by now the workers put to use.
            from sims.reports.publish import Publication

            publication = None if out is None else Publication(out, inputs)
            for curves in plans:
                stored.append(_summarised(curves[0].study, curves, numbers))
                if publication:
                    publication.add(stored[-1])
    finally:
        for remark in publication.write() if publication else ():
            log.say(remark)
    return stored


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
    for curve in curves:
        rivals = [test for test in curve.recipe.tests if test != baseline] if baseline else []
        for cell in drawn(curve, numbers):
            rates += cell.rates()
            estimates += cell.performances()
            for test in rivals:
                differences += [{**row, "test": test} for row in cell.differences(test, str(baseline))]
    cells = [cell for curve in curves for cell in curve.cells]
    return store.parse(store.record(study, cells, rates, differences, estimates))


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
        print(
            f"{study.name}: {len(cells):,} cells of {study.replications:,} replications; "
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
    blocks = (block for curves in plans for curve in curves for block in curve.blocks())
    block = next((block for block in blocks if block.name == name), None)
    if block is not None:
        compute([block])
    elif name != "pilot":
        raise CalphaError(f"this run has no block {name}; give the overrides of the run that failed")
    print(f"the block {name} ran without error")
