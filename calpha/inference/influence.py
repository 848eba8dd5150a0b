"""Whether one unit or row decides a test, and whether its variances have any part in a rejection."""

import numpy as np

from calpha.result.parts import Detail, Heterogeneity, Outcome

MOST_INFORMATION = 0.85
OWN_Z = 4.0  # what one unit adds to a variance's z before it can be said to decide


def dominance(detail: Detail, found: Heterogeneity, rejected: bool, noun: str) -> list[str]:
    """A warning by name for a unit that holds nearly all of some variance's information, or most of its score."""
    said: dict[int, str] = {}
    strongest = np.nan_to_num(found.z[: len(found.names)], nan=-np.inf).argmax()
    for j, (name, (terms, variances)) in enumerate(zip(found.names, detail.terms(), strict=True)):
        information, score, counts = variances.sum(), terms.sum(), detail.counts()
        if not information > 0 or len(terms) < 4:
            continue
        if np.ndim(counts):
            terms, variances = terms / counts, variances / counts
        about = f" about {name}" * (len(found.names) > 1)
        heaviest, loudest = int(variances.argmax()), int(terms.argmax())
        if variances[heaviest] > MOST_INFORMATION * information and not detail.by_chance(j, heaviest):
            said.setdefault(heaviest, f"holds {variances[heaviest] / information:.0%} of the information{about}")
        elif (
            rejected
            and j == strongest
            and score > 0
            and _decides(terms[loudest] / np.sqrt(information), score / np.sqrt(information), noun)
        ):
            share = f"{terms[loudest] / score:.0%}" if terms[loudest] < score else "all"
            said.setdefault(loudest, f"supplies {share} of the score{about}")
    part = "the result" if len(found.names) == 1 else "that part of the test"
    labels = detail.labels() if said else range(0)
    return [
        f"{noun} {str(labels[i])!r} {text}, so {part} is mostly about it; test again without it"
        for i, text in list(said.items())[:3]
    ]


def _decides(own: float, z: float, noun: str) -> bool:
    """Whether one unit's part of z is large, and either the rest would not reject or one row is nearly all.

    Among units, real heterogeneity often leaves most of the score to the most extreme.
    """
    return own > OWN_Z and (z - own < 1.645 or (noun == "row" and own > 0.9 * z))


def impossible_pattern(found: Heterogeneity, headline: Outcome) -> bool:
    """Whether a rejection vanishes once the coefficients' covariance matrix must be a possible one."""
    limit = found.limit
    if limit.semidefinite or len(found.pairs[0]) == len(found.names):
        return False
    k = len(found.names)
    if np.nanmax(found.z[:k], initial=0) ** 2 > (bar := min(headline.statistic / 2, headline.critical_value or np.inf)):
        return False  # one variance alone reaches the bar
    return bool(limit.on_psd_cone(checked=False).calpha().value[0] < bar)
