"""Making the call that a user would make, and keeping what a simulation needs of it."""

import inspect
import os
import pkgutil
from collections.abc import Callable, Mapping
from functools import partial
from math import nan
from typing import Any

import numpy as np

from calpha.core.sample import Sample
from calpha.data.readers import DataFile
from calpha.data.resized import Resized
from calpha.errors import CalphaError, check_choice, listing, takes_no_weights
from calpha.files import with_home
from calpha.inference.conclusion import conclude
from calpha.inference.problem import Problem
from calpha.models import MODELS, OF_A_FIT, Entry
from calpha.numerics.linalg import Array
from calpha.options import OF_THE_FILE, split_names
from calpha.result import Result
from calpha.result.parts import ON_SD, Spread
from calpha.seam import OF_THE_SIZE, Prepared, Tested
from calpha.seam.columns import columns_of, random_names
from calpha.seam.digests import digests

NOT_OPTIONS = ("formula", "fit", "data", "n_resamples", "rng", "workers")


def prepared_call(model: str, formula: Any, data: Any, options: Mapping[str, Any]) -> Prepared:
    N, design_seed = (options.get(name) for name in OF_THE_SIZE)
    options = {name: value for name, value in options.items() if name not in OF_THE_SIZE}
    entries = MODELS | OF_A_FIT
    check_choice("model", model, entries)
    entry = entries[model]
    is_file = isinstance(data, str | os.PathLike)
    of_the_file = [option.argument for option in OF_THE_FILE] if is_file else []
    of_the_test = [name for name in inspect.signature(entry.load()).parameters if name not in NOT_OPTIONS]
    if "weights" in options and "weights" not in of_the_test:
        raise takes_no_weights(f"the {model} test")
    if options.get("corrected"):
        raise CalphaError("a study takes corrected p-values as critical='corrected' (study.critical=[corrected])")
    for name in options:
        check_choice(f"option of {model}", name, [*of_the_test, *of_the_file])
    arguments = _with_lists_split(entry, options)
    if is_file:
        data = DataFile(with_home(data), **{name: arguments.pop(name) for name in of_the_file if name in arguments})

    # One resample makes the test prepare for drawing, as by writing out frequency weights.
    problem_of = partial(entry.problem, formula, **arguments, n_resamples=1, rng=0)
    problem: Problem = problem_of(data)
    result = conclude(problem)
    remarks = _remarks(problem, result)
    is_resized = N not in (None, problem.heterogeneity.n)
    if N is not None and is_resized:
        remarks.append(f"another N repeats or leaves out some of the data's {_count_in_words(problem)}")
        problem = _resized(problem, problem_of, Resized(data, problem.data, N, design_seed or 0))
    simulation = problem.simulation()
    tests = tuple(dict.fromkeys([*problem.tests, *simulation.more_tests, *problem.sample.costly_tests]))
    observed = {name: result.tests[name].statistic for name in tests if name in result.tests}
    stream_digest, exact_digest = digests(problem, simulation)
    return Prepared(
        null=simulation.null,
        n=problem.heterogeneity.n,
        tests=tests,
        shown=tuple(simulation.shown or observed),
        stream_digest=stream_digest,
        exact_digest=exact_digest,
        about={
            "formula": result.formula,
            "title": result.title.split(", by ")[0],  # less the kind of bootstrap
            "nobs": problem.data.nobs,
            "strength": simulation.meaning_of_h,
            "observed": {} if is_resized else observed,
            "remarks": remarks,
        },
        sample=problem.sample,
        columns=columns_of(simulation.data),
        random=random_names(problem, simulation.data),
    )


def _count_in_words(problem: Problem) -> str:
    return f"{problem.heterogeneity.n:,} {'observations' if problem.data.units is None else 'units'}"


def _resized(whole: Problem, problem_of: Callable[[Resized], Problem], resized: Resized) -> Problem:
    too_few = f"N = {resized.N} of the data's {_count_in_words(whole)} are too few"
    try:
        problem = problem_of(resized)
    except CalphaError as error:
        if whole.heterogeneity.n < resized.N:
            raise
        raise CalphaError(f"{too_few}: {error}") from None
    if lost := [name for name in whole.heterogeneity.names if name not in problem.heterogeneity.names]:
        raise CalphaError(f"{too_few}: they cannot tell {listing(lost)} from the other regressors")
    if type(problem.sample) is not type(whole.sample):
        raise CalphaError(
            f"with N = {resized.N}, robust=True would choose another test than on the data themselves, as when the "
            "ties of repeated durations pass for bins; leave it out, or keep the data's own N"
        )
    return problem


def tested_call(model: str, formula: str, columns: Mapping[str, Array], options: Mapping[str, Any]) -> Tested:
    problem: Problem = MODELS[model].problem(formula, dict(columns), **options, totals="keep", n_resamples=1, rng=0)

    def sd() -> tuple[float, float, float]:
        with np.errstate(all="ignore"):
            return _in_numbers(problem.detail.spreads(problem.heterogeneity)[0])

    return Tested(
        sample=problem.sample,
        rows=problem.data.extra["row"],
        regressors=problem.data.names,
        others=problem.asymptotic_only,
        sd=sd,
    )


def sd_of_member(model: str, kernel: Sample, member: int) -> tuple[float, float, float]:
    with np.errstate(all="ignore"):
        return _in_numbers(pkgutil.resolve_name(str(MODELS[model].spread_in_batch))(kernel, member))


def _in_numbers(spread: Spread) -> tuple[float, float, float]:
    sd, interval = spread.checked()
    low, high = interval or (nan, nan)
    return nan if sd is None else sd, low, high


def _with_lists_split(entry: Entry, options: Mapping[str, Any]) -> dict[str, Any]:
    """A config gives a list of names as one text, perhaps in brackets."""
    arguments = dict(options)
    for option in (*entry.options, *OF_THE_FILE):
        value = arguments.get(option.argument)
        if option.parse is split_names and isinstance(value, str):
            arguments[option.argument] = split_names(value[1:-1] if value.startswith("[") else value)
    return arguments


def _remarks(problem: Problem, result: Result) -> list[str]:
    """The warnings, and the notes on the data. Those on the call's own p-values have no place in a study."""
    every_note = (*problem.data.notes, *problem.findings.notes)
    notes = [note for note in every_note if not ("resamples" in note or "unreliable" in note or note == ON_SD)]
    return [*result.warnings, *notes]
