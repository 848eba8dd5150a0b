"""What a printed result says, block by block: what was read, the answer, and then the detail."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from calpha.display.blocks import Block
from calpha.result.parts import LEVEL, ON_SD, ON_Z, Outcome
from calpha.result.verdict import SMALLEST_PVALUE, pvalue_in_words

if TYPE_CHECKING:
    from calpha.result import Result

MOST_SHOWN = 10  # coefficients in a table
LARGE = 1e4  # from here on a statistic's decimals would only widen the table


def blocks(result: "Result") -> Iterator[Block]:
    yield Block("title", [result.title, *_what_was_read(result)])
    sentence, call = result._verdict()
    has_verdict = not result._objections
    next_step = _next_step(result) if has_verdict else []
    yield Block("answer", [sentence, *next_step], code=call)
    if result.warnings:
        yield Block("warning", [f"Warning: {text}." for text in result.warnings])
    deviations = _standard_deviations(result) if has_verdict else []
    if deviations:
        yield Block("plain", table=[("heterogeneity in", "implied sd", "95% interval"), *deviations])
    if has_verdict and result._slopes:
        yield Block("plain", table=[("slope", "pooled", "mean group", "its s.e."), *_slopes(result)])
    tests = [_test(name, test) for name, test in result.tests.items()]
    yield Block("quiet", table=[("test", "statistic", "reference", "5% crit.", "p-value"), *tests])
    unprinted = [ON_Z] if deviations else [ON_Z, ON_SD]
    notes = [f"Note: {note}." for note in result.notes if note not in unprinted]
    terms = [f"H0: {result.null}", f"H1: {result.alternative}", f"The p-value assumes {result.assumes}."]
    yield Block("quiet", [*terms, *_on_resamples(result), *notes])


def _what_was_read(result: "Result") -> Iterator[str]:
    if result.formula:
        yield result.formula
    if result.nobs is not None:
        groups = f" in {result.ngroups:,} groups" if result.ngroups else ""
        reasons = "; ".join(f"{count:,} {reason}" for reason, count in result.dropped_by_reason.items())
        yield f"{result.nobs:,} observations{groups}. Rows dropped: {reasons or 'none'}."
    if result._read_as:
        yield " ".join(f"{what.capitalize()}: {how}." for what, how in result._read_as.items())


def _next_step(result: "Result") -> list[str]:
    if result.pvalue <= LEVEL:
        remedy = result._wording.remedy if result._wording else ""
        return [f"Next: {remedy}."] if remedy else []
    combined = result.tests.get("combined")
    if combined and combined.pvalue <= LEVEL and result._wording and result._wording.if_combined:
        return [f"But the combined test rejects ({pvalue_in_words(combined)}): {result._wording.if_combined}."]
    return [] if result._heterogeneity is None else [result._no_proof]


def _standard_deviations(result: "Result") -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for component in result.components:
        if component.sd is not None:
            interval = "{:.3g} to {:.3g}".format(*component.interval) if component.interval else "-"
            rows.append((component.name, f"{component.sd:.3g}", interval))
    return rows[:MOST_SHOWN]


def _slopes(result: "Result") -> list[tuple[str, ...]]:
    assert result._slopes is not None
    estimates = result._slopes.known
    errors = estimates.std(axis=0, ddof=1) / np.sqrt(len(estimates))
    return [
        (name, f"{result.coefficients[name]:.4g}", f"{mean:.4g}", f"{error:.4g}")
        for (name, mean), error in zip(result.mean_group.items(), errors[:MOST_SHOWN], strict=False)
    ]


def _test(name: str, test: Outcome) -> tuple[str, ...]:
    statistic = f"{test.statistic:.4f}" if abs(test.statistic) < LARGE else f"{test.statistic:.3e}"
    critical = "-"
    if test.critical_value is not None:
        critical = f"{test.critical_value:.3f}" if test.critical_value < LARGE else f"{test.critical_value:.0f}"
    reference = test.distribution
    if test.distribution.endswith("corrected"):
        reference = "corrected"
    if test.n_resamples:
        reference = "resampled, two-sided" if "two-sided" in test.distribution else "resampled"
    pvalue = f"{test.pvalue:.3g}" if test.pvalue > SMALLEST_PVALUE else f"<{SMALLEST_PVALUE}"
    return name, statistic, reference, critical, f"{pvalue}*" if test.is_at_floor else pvalue


def _on_resamples(result: "Result") -> Iterator[str]:
    if any(test.is_at_floor for test in result.tests.values()):
        yield "* No resample was as large, so this is the least p-value that they can give."
    if isinstance(result.seed, int):
        yield f"Seed: rng={result.seed} (--seed {result.seed}) repeats this result."
