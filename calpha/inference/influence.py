"""Whether one unit or row decides a test, and whether its variances have any part in a rejection."""

import numpy as np

from calpha.result.parts import ONE_SIDED_Z, Detail, Heterogeneity, Outcome

MOST_INFORMATION = 0.85  # the share of a variance's information that one unit may hold
OWN_Z = 4.0  # what one unit adds to a variance's z before it can be said to decide
NEARLY_ALL = 0.9  # of a z
FEWEST_UNITS = 4  # among fewer, one always has a large share
MOST_WARNINGS = 3


def dominance(detail: Detail, heterogeneity: Heterogeneity, *, rejected: bool, noun: str) -> list[str]:
    """A warning by name for a unit that holds nearly all of some variance's information, or most of its score.

    ``noun`` is "row" or "unit".
    """
    names = heterogeneity.names
    strongest = np.nan_to_num(heterogeneity.z[: len(names)], nan=-np.inf).argmax()
    findings: dict[int, str] = {}
    for j, (name, (terms, variances)) in enumerate(zip(names, detail.terms(), strict=True)):
        score, information = terms.sum(), variances.sum()
        if not information > 0 or len(terms) < FEWEST_UNITS:
            continue
        counts = detail.counts()
        if np.ndim(counts):  # a weighted row is judged by one of its observations
            terms, variances = terms / counts, variances / counts
        about = f" about {name}" if len(names) > 1 else ""
        heaviest, loudest = int(variances.argmax()), int(terms.argmax())
        if variances[heaviest] > MOST_INFORMATION * information and not detail.by_chance(j, heaviest):
            findings.setdefault(heaviest, f"holds {variances[heaviest] / information:.0%} of the information{about}")
        elif rejected and j == strongest and score > 0:
            sd = np.sqrt(information)
            if _decides(own_z=terms[loudest] / sd, z=score / sd, is_row=noun == "row"):
                share = f"{terms[loudest] / score:.0%}" if terms[loudest] < score else "all"
                findings.setdefault(loudest, f"supplies {share} of the score{about}")
    if not findings:
        return []
    part = "the result" if len(names) == 1 else "that part of the test"
    labels = detail.labels()
    return [
        f"{noun} {str(labels[unit])!r} {finding}, so {part} is mostly about it; test again without it"
        for unit, finding in list(findings.items())[:MOST_WARNINGS]
    ]


def _decides(*, own_z: float, z: float, is_row: bool) -> bool:
    """Whether one unit's part of z is large, and either the rest would not reject or one row is nearly all.

    Among units, real heterogeneity often leaves most of the score to the most extreme.
    """
    if not own_z > OWN_Z:
        return False
    return z - own_z < ONE_SIDED_Z or (is_row and own_z > NEARLY_ALL * z)


def impossible_pattern(heterogeneity: Heterogeneity, headline: Outcome) -> bool:
    """Whether a rejection vanishes once the coefficients' covariance matrix must be a possible one."""
    limit = heterogeneity.limit
    if limit.semidefinite or not heterogeneity.has_covariances:
        return False
    bar = min(headline.statistic / 2, headline.critical_value or np.inf)
    largest_z = np.nanmax(heterogeneity.z[: len(heterogeneity.names)], initial=0)
    if largest_z**2 > bar:
        return False  # one variance alone reaches the bar
    return bool(limit.on_psd_cone(checked=False).calpha().value[0] < bar)
