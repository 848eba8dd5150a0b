"""What cbind(), Surv(), offset() and (1 | g) mean in each model, and the call to use where they mean nothing."""

from dataclasses import dataclass, field
from typing import Literal

from calpha.data.expressions import Expression
from calpha.data.formula import Formula
from calpha.data.matrices import term_name
from calpha.errors import CalphaError

Family = Literal["poisson", "binomial", "hazard", "regression", "location-scale", "panel"]


@dataclass(frozen=True)
class Meaning:
    """``outcome`` holds "y", and may hold "failures" or "event". The rest comes from the formula's random parts."""

    outcome: dict[str, Expression]
    entity: str | None = None
    random: list[str] = field(default_factory=list)
    correlated: bool = True


def meaning(formula: Formula, family: Family) -> Meaning:
    if formula.offsets and family in ("binomial", "hazard"):
        term = formula.offsets[0]
        raise CalphaError(
            f"{family}_test takes no offset(); enter {term} as a regressor, or for counts call poisson_test"
        )
    outcome = _outcome(formula.left, family)
    if not formula.bars:
        return Meaning(outcome)
    group, *others = dict.fromkeys(bar.group for bar in formula.bars)
    if others:
        raise CalphaError(f"one test takes one kind of group; test {group} and {others[0]} in separate calls")
    random = [
        *dict.fromkeys(term_name(term) if term else "Intercept" for bar in formula.bars for term in bar.terms.expand())
    ]
    slopes = [name for name in random if name != "Intercept"]
    if family == "hazard":
        raise CalphaError(f"hazard_test tests a frailty for each row; for one shared by {group}, call likelihood_test")
    if family not in ("poisson", "binomial", wanted := "panel" if slopes else "location-scale"):
        call = "panel_slope_test" if slopes else "location_scale_test"
        raise CalphaError(
            f"for random {'slopes' if slopes else 'intercepts'} by {group} in a linear model, "
            f"call {call}(..., entity={group!r}) (calpha {wanted} --entity {group})"
        )
    if len(formula.bars) > 1 and any(bar.correlated and len(bar.terms.expand()) > 1 for bar in formula.bars):
        raise CalphaError(f"the coefficients vary all together, (1 + x | {group}), or all apart, (1 + x || {group})")
    correlated = len(formula.bars) == 1 and formula.bars[0].correlated
    return Meaning(outcome, group, slopes if family == "panel" else random, correlated)


def _outcome(left: Expression, family: Family) -> dict[str, Expression]:
    if left.function == "cbind":
        parts = left.arguments("successes", "failures")
        if family != "binomial" or len(parts) != 2:
            raise CalphaError("cbind(successes, failures) is a binomial outcome; call binomial_test (calpha binomial)")
        return dict(zip(("y", "failures"), parts, strict=True))
    if left.function == "Surv":
        if family != "hazard":
            raise CalphaError("Surv(time, event) is a duration; call hazard_test (calpha hazard)")
        return dict(zip(("y", "event"), left.arguments("time", "event"), strict=False))
    return {"y": left}
