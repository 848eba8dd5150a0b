"""The test of a restriction on a user's likelihood: by the ordinary score (§2.1), or by one of higher order (§6)."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from calpha.core.distributions import ChiSquare, Normal, Statistic
from calpha.core.score import Score
from calpha.errors import CalphaError, DegenerateScoreError, listing
from calpha.inference.coefficients import MOST_NAMED
from calpha.inference.resampling import Resampling
from calpha.models.likelihood.by_hand import ASSUMES, conclude_by_hand
from calpha.models.likelihood.checks import refuse_singular
from calpha.models.likelihood.exact_information import exact_information
from calpha.models.likelihood.kernel.differences import CHANGE
from calpha.models.likelihood.kernel.orders import HIGHEST_ORDER, Curve, find_curve
from calpha.models.likelihood.user_model import UserModel
from calpha.numerics.linalg import Array, dot, solve
from calpha.result import Result
from calpha.result.parts import Wording

Order = Literal[1, 2, 3, "auto"]
NONE_RANDOM = np.arange(0)
NO_SCORE = 1e-6 * CHANGE  # in units of the steps, in which an ordinary score has the size CHANGE
NO_MOVE = 3e-10  # of a parameter along a curve, as a share of the largest move
UNSTEADY = 0.3  # by this share a score changes with the difference step only if it is truncation or rounding
MORE_DATA_SETS = 5  # to look at, since one with few distinct values can make scores collinear by chance
USE_AUTO = 'for one tested parameter, order="auto" finds the first derivative that does not vanish'
ORDINALS = ("first", "second", "third")


def restriction_result(
    model: UserModel, chosen: Array, order: Order, n_simulations: int, resampling: Resampling
) -> Result:
    curve = _curve(model, chosen, order)
    scores_of = partial(_scores, model, chosen, curve)
    observed = scores_of(model.data)
    J = model.information(observed, scores_of, n_simulations, resampling.rng)
    refuse_singular(J[0], model.names, advice="" if curve else USE_AUTO)
    notes = [] if order == 1 else [_why(model, chosen, curve)]
    if curve and model.sampler:
        exact = exact_information(model, partial(scores_of, is_checked=False), J)
        if exact is not None:
            J = exact
            notes.append("the information is summed or integrated over each observation's outcomes, and so is exact")
    tested_first = np.r_[chosen, np.setdiff1d(np.arange(len(model.theta)), chosen)]

    def statistics(sums: Array, information: Array) -> dict[str, Statistic]:
        score = Score(sums[:, tested_first], information[:, tested_first[:, None], tested_first])
        g = score.residual(len(chosen))
        if curve:  # ξ enters through its power of that order, and an even one cannot be negative
            return {"calpha": Statistic(g.z().value, Normal(two_sided=curve.order % 2 == 1))}
        return {"calpha": Statistic(dot(g.value, solve(g.covariance, g.value)), ChiSquare(len(chosen)))}

    wording = _wording(model, chosen, curve)
    result = conclude_by_hand(model, statistics, wording, resampling, scores_of=scores_of, observed=observed, J=J)
    return replace(result, notes=(*notes, *result.notes))


def _scores(model: UserModel, chosen: Array, curve: Curve | None, data: Any, is_checked: bool = True) -> Array:
    """(p, n). The score along any curve takes the place of the tested parameter's."""
    scores = model.scores(data, NONE_RANDOM)
    if curve:
        with np.errstate(all="ignore"):
            scores[chosen] = curve.score(model.on(data), is_checked)
    return scores


def _curve(model: UserModel, chosen: Array, order: Order) -> Curve | None:
    """None for the ordinary score."""
    names = listing(model.names[j] for j in chosen)
    if _has_ordinary_scores(model, chosen):
        if order not in (1, "auto"):
            raise CalphaError(
                f'the ordinary score of {names} does not vanish, so the test is that of order=1 or "auto"'
            )
        return None
    singular = f"the information is singular: the score of {names} is zero, or collinear with the others"
    if order == 1:
        raise DegenerateScoreError(f"{singular}; {USE_AUTO}")
    if len(chosen) > 1:
        raise DegenerateScoreError(f"{singular}, and a score of higher order takes one tested parameter; name just one")

    if len(model.theta) > 1:
        nuisance = np.delete(model.scores(model.data, NONE_RANDOM), chosen, axis=0)
        refuse_singular(nuisance @ nuisance.T, np.delete(model.names, chosen).tolist())
    curve = find_curve(model.on(model.data), model.theta, model.steps, int(chosen[0]))
    if curve is None:
        raise DegenerateScoreError(
            f"up to order {HIGHEST_ORDER}, each derivative in {names} is zero or a combination of the other "
            "parameters' scores, so these data cannot tell it from a change in those"
        )
    if curve.order == 1:
        raise DegenerateScoreError(
            f"the score of {names} is nearly a combination of the others, but not exactly; neither the ordinary test "
            "nor one of higher order can be trusted there"
        )
    if order not in (curve.order, "auto"):
        raise DegenerateScoreError(
            f"the first derivative in {names} that does not vanish is of order {curve.order}, and not {order}; "
            'use that, or order="auto"'
        )
    return curve


def _has_ordinary_scores(model: UserModel, chosen: Array) -> bool:
    """Whether the nuisance scores leave more of each tested one than the differences' own error."""

    def left_of(data: Any, widen: float) -> Array:
        scores = model.scores(data, NONE_RANDOM, widen).T
        tested, nuisance = scores[:, chosen], np.delete(scores, chosen, axis=1)
        return np.asarray(tested - nuisance @ np.linalg.lstsq(nuisance, tested)[0])

    def shows_them(data: Any) -> bool:
        left = left_of(data, widen=1)
        length, change = (np.linalg.norm(each, axis=0) for each in (left, left - left_of(data, widen=0.5)))
        return bool(((length > NO_SCORE * np.sqrt(len(left))) & (change < UNSTEADY * length)).all())

    if shows_them(model.data):
        return True
    rng = np.random.default_rng(0)  # so that the user's stream stays as it is
    return model.sampler is not None and any(shows_them(model.draw(rng)) for _ in range(MORE_DATA_SETS))


def _why(model: UserModel, chosen: Array, curve: Curve | None) -> str:
    if curve is None:
        return "order 1 was used, since the ordinary score neither vanishes nor repeats the other parameters' scores"
    moved = np.abs(curve.moves / model.steps)
    involved = moved > NO_MOVE * moved.max()
    involved[:, chosen] = False
    reasons = []
    for ordinal, in_its_combination in zip(ORDINALS, involved[:-1], strict=False):
        others = listing(np.compress(in_its_combination, model.names).tolist(), MOST_NAMED)
        fate = f"repeats the score of {others}" if in_its_combination.any() else "is zero"
        reasons.append(f"the {ordinal} derivative {fate}")
    sides = "an odd order gives a two-sided test" if curve.order % 2 else "an even order gives a one-sided test"
    return f"order {curve.order} was used, since {', and '.join(reasons)}; {sides}"


def _wording(model: UserModel, chosen: Array, curve: Curve | None) -> Wording:
    claim = "the restriction does not hold"
    return Wording(
        title="C(α) test of a restriction" + (f", by the score of order {curve.order}" if curve else ""),
        null=listing((f"{model.names[j]} = {model.theta[j]:.6g}" for j in chosen), MOST_NAMED),
        alternative=claim,
        assumes=ASSUMES,
        claim=claim,
    )
