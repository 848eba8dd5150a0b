"""What corrected=True does to a call's p-values, and what it tells the user."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from calpha.core.correction import MOST_SKEWNESS, CorrectedMixture, PearsonIII
from calpha.core.sample import Sample
from calpha.errors import CalphaError, listing
from calpha.inference.findings import Findings
from calpha.inference.resampling import ROBUST
from calpha.result.parts import LEVEL, Outcome

TOO_SKEWED = f"a few rare events carry this score, so even the corrected p-value is rough; use {ROBUST}"


@np.errstate(all="ignore")
def with_corrections(sample: Sample, tests: Mapping[str, Outcome]) -> tuple[dict[str, Outcome], Findings]:
    """Each test that has a correction gets its p-value and critical value from it. The first must have one."""
    headline = next(iter(tests))
    corrected, warnings = {}, []
    for name, outcome in tests.items():
        statistic = sample.corrected_statistic(name)
        if statistic is None or not np.isfinite(statistic.pvalue[0]):
            continue
        corrected[name] = replace(
            outcome,
            pvalue=float(statistic.pvalue[0]),
            critical_value=statistic.critical_value(LEVEL),
            distribution=f"{outcome.distribution}, corrected",
        )
        law = statistic.distribution
        if name == headline and isinstance(law, PearsonIII | CorrectedMixture) and _is_too_skewed(law):
            warnings.append(TOO_SKEWED)
    if headline not in corrected:
        raise CalphaError(f"the fit leaves too little of this score for a correction; use {ROBUST}")
    note = (
        f"corrected=True has corrected {listing(corrected)} for the size of the sample. That assumes the null model's "
        f"law, so it is no substitute for {ROBUST}"
    )
    return {**tests, **corrected}, Findings(notes=[note], warnings=warnings)


def _is_too_skewed(law: PearsonIII | CorrectedMixture) -> bool:
    return bool(law.cumulants.skewness[0] > MOST_SKEWNESS)
