"""Whether an exponential baseline is wrong, which could give the test of single spells its result."""

from dataclasses import replace

import numpy as np

from calpha.inference.findings import NOTHING, Findings
from calpha.models.hazard.kernel.binned import BinnedSample
from calpha.models.hazard.kernel.gamma_frailty import gamma_frailty_log_likelihood
from calpha.models.hazard.kernel.parametric import HazardSample
from calpha.result.parts import LEVEL
from calpha.result.verdict import Objection

# By how much the Weibull log likelihood must lead. Under gamma frailty chance exceeds 6 once in 400 at most, and
# other frailties need some room.
PLAIN_LEAD = 8.0
FRAILTY_VARIANCES = np.geomspace(0.02, 10, 14)  # the grid on which gamma frailty is fitted


@np.errstate(all="ignore")
def baseline_checks(exponential: HazardSample | BinnedSample) -> Findings:
    """A warning if the exponential baseline is wrong, and an objection if that could explain the result.

    A falling hazard passes for frailty, and a rising one hides it.
    """
    if exponential.weibull:
        return NOTHING
    weibull = replace(exponential, weibull=True)
    if isinstance(weibull, BinnedSample):
        weibull = replace(weibull, start=np.append(exponential.fit.theta, 1)[None])
    if not _fits_plainly_better(weibull, exponential):
        return NOTHING
    shape = weibull.fit.theta[0, -1]
    is_falling = shape < 1
    reason = f"the hazard {'falls' if is_falling else 'rises'} with time (a Weibull shape of {shape:.2g})"
    warnings = [f"{reason}; use baseline='weibull' (--baseline weibull)"]
    wrong_baseline = Objection(reason, {"baseline": "weibull"})
    if weibull.calpha().pvalue[0] <= LEVEL:  # the right baseline shows frailty, which the wrong one may have hidden
        return Findings(warnings=warnings, excuses=[wrong_baseline])
    if is_falling:  # it shows none, and a falling hazard passes for some
        return Findings(warnings=warnings, objections=[wrong_baseline])
    return Findings(warnings=warnings)


def _fits_plainly_better(weibull: HazardSample | BinnedSample, exponential: HazardSample | BinnedSample) -> bool:
    """Frailty too makes the hazard fall, so the Weibull baseline must also beat an exponential with gamma frailty."""
    bar = weibull.log_likelihood()[0] - PLAIN_LEAD
    if not weibull.fit.converged[0] or exponential.log_likelihood()[0] > bar:
        return False
    return not any(gamma_frailty_log_likelihood(exponential, variance) > bar for variance in FRAILTY_VARIANCES)
