"""A result's answer in words, or the reason why it gives none and the call that would."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from calpha.result.parts import LEVEL, Outcome, Wording

NO_PROOF = "That is no proof of homogeneity"
SMALLEST_PVALUE = 1e-300  # that is printed; floats end soon after


class Objection(NamedTuple):
    """A failed check that could alone explain a result.

    ``reason`` completes "the test rejects, but". ``changes`` are the options that mend the call, with None for one
    to leave out. ``advice`` stands before that call, and ``function`` names another test to run. Where no call
    would mend it, ``changes`` is None and ``advice`` is a whole sentence.
    """

    reason: str
    changes: Mapping[str, Any] | None
    advice: str = "Run"
    function: str | None = None


def pvalue_in_words(test: Outcome) -> str:
    if test.is_at_floor:
        return f"p = {test.pvalue:.2g}, the least that {test.n_resamples:,} resamples can give"
    return f"p = {test.pvalue:.2g}" if test.pvalue > SMALLEST_PVALUE else f"p < {SMALLEST_PVALUE}"


def answer(name: str, test: Outcome, wording: Wording | None, warnings: int) -> str:
    if test.pvalue <= LEVEL:
        claim = (wording.evidence or wording.claim) if wording else "the null is rejected"
    else:
        claim = f"no evidence at the 5% level that {wording.claim if wording else 'the null is false'}"
    caution = {0: "", 1: ", but see the warning"}.get(warnings, ", but see the warnings")
    return f"{claim[0].upper()}{claim[1:]} ({name} = {test.statistic:.2f}, {pvalue_in_words(test)}){caution}."


def no_answer(name: str, test: Outcome, objections: Sequence[Objection]) -> str:
    """It ends where the call to run begins."""
    outcome = "rejects" if test.pvalue <= LEVEL else "does not reject"
    reasons = ", and ".join(objection.reason for objection in objections)
    end = "." if objections[-1].changes is None else ":"
    return (
        f"No verdict: the test {outcome} ({name} = {test.statistic:.2f}, {pvalue_in_words(test)}), but {reasons}. "
        f"That alone could give this result. {objections[-1].advice}{end}"
    )
