"""The panel statistics, against plain loops over the units."""

import numpy as np
import pandas as pd
import pytest

import calpha
from calpha.models.panel.kernel import moments, rivals
from calpha.models.panel.kernel.rows import recolour
from calpha.numerics import by_unit
from calpha.numerics.arrays import Groups
from tests.helpers import mixed_frame, statistics

UNBALANCED = mixed_frame(periods=16).sample(frac=0.85, random_state=0).sort_index()


def unit_residuals(data, controls):
    """Each unit's (y, X, m) after its own intercept and controls."""
    for _, unit in data.groupby("unit"):
        Z = np.column_stack([np.ones(len(unit)), unit[controls]])
        M = np.eye(len(unit)) - Z @ np.linalg.pinv(Z)
        yield M @ unit.y.to_numpy(), M @ unit[["x", "z"]].to_numpy(), len(unit) - Z.shape[1]


def pooled(units, weights):
    xx = sum(w * X.T @ X for (_, X, _), w in zip(units, weights, strict=True))
    return np.linalg.solve(xx, sum(w * X.T @ y for (y, X, _), w in zip(units, weights, strict=True)))


def panel_by_loops(units, k):
    within = pooled(units, np.ones(len(units)))
    variances = [sum((y - X @ within) ** 2) / m for y, X, m in units]
    beta = pooled(units, 1 / np.array(variances))
    index = [(a, a) for a in range(k)] + [(0, 1)] * (k - 1)
    S, Sigma, delta = 0, 0, 0
    for (y, X, m), variance in zip(units, variances, strict=True):
        e, X = y - X @ beta, X[:, :k]
        g, A = X.T @ e / (e @ e / m), X.T @ X / (e @ e / m)
        S += np.array([g[a] * g[b] - A[a, b] for a, b in index])
        Sigma += np.array(
            [[A[a, c] * A[b, d] + A[a, d] * A[b, c] - 2 * A[a, b] * A[c, d] / m for c, d in index] for a, b in index]
        )
        delta += (e @ X @ np.linalg.solve(X.T @ X, X.T @ e) / variance - k) / np.sqrt(2 * k * (m - k) / (m + 2))
    on_the_cone = statistics(calpha.cone_test(S, Sigma, range(k)))
    on_the_cone.pop("most_stringent", None)  # which a panel has only in a study
    return on_the_cone | {"pesaran_yamagata": delta / np.sqrt(len(units))}


@pytest.mark.parametrize("option", ["plain", "subset", "controls", "cce", "time_effects", "both"])
def test_panel_statistics(option):
    data = UNBALANCED.assign(trend=UNBALANCED.year - 2008)
    options, controls = {}, []
    if option == "subset":
        options = {"random": "x"}
    if option in ("controls", "both"):
        options, controls = {"controls": ["trend"]}, ["trend"]
    if option == "cce":
        options, controls = {"cce": True}, ["mean_y", "mean_x", "mean_z"]
        data[controls] = data.groupby("year")[["y", "x", "z"]].transform("mean")
    by_hand = data.copy()
    if option in ("time_effects", "both"):
        options["time_effects"] = True
        own = pd.get_dummies(data.unit).to_numpy()
        D = np.hstack([own, pd.get_dummies(data.year), *(own * data[[c]].to_numpy() for c in controls)]).astype(float)
        by_hand[["y", "x", "z"]] -= D @ np.linalg.lstsq(D, data[["y", "x", "z"]])[0]
    expected = panel_by_loops(list(unit_residuals(by_hand, controls)), 1 if option == "subset" else 2)
    found = statistics(calpha.panel_slope_test("y ~ z + x", data, entity="unit", time="year", **options))
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-8)


def test_hac_delta():
    data = mixed_frame(periods=32).sample(frac=0.85, random_state=0).sort_index()  # some units get 2 lags, some 3
    units = list(unit_residuals(data, []))
    within, parts = pooled(units, np.ones(len(units))), []
    for y, X, _ in units:
        T, u = len(y), X * (y - X @ within)[:, None]
        lags, V = int(4 * (T / 100) ** (2 / 9)), u.T @ u / T
        for j in range(1, lags + 1):
            V += (1 - j / (lags + 1)) * (u[j:].T @ u[:-j] + u[:-j].T @ u[j:]) / T
        Q = X.T @ X / T
        parts.append((T * Q @ np.linalg.solve(V, Q), np.linalg.lstsq(X, y)[0]))
    beta = np.linalg.solve(sum(W for W, _ in parts), sum(W @ b for W, b in parts))
    S, N = sum((b - beta) @ W @ (b - beta) for W, b in parts), len(parts)
    found = calpha.panel_slope_test("y ~ x + z", data, entity="unit", time="year").tests["delta_hac"]
    assert found.statistic == pytest.approx(np.sqrt(N) * (S / N - 2) / 2)


def test_recolouring_restarts_in_each_unit():
    found = recolour(np.ones((1, 5)), np.array([[0.5, -1.0]]), Groups(np.array([3, 2])))
    np.testing.assert_allclose(found, [[1, 1.5, 1.75, 1, 0]])


def test_units_taken_in_pieces_give_the_statistics_of_the_whole(monkeypatch):
    def run():
        return statistics(calpha.panel_slope_test("y ~ x + z", UNBALANCED, entity="unit", time="year"))

    whole = run()
    monkeypatch.setattr(by_unit, "FEWEST_AT_ONCE", 7)
    monkeypatch.setattr(moments, "SCORED_AT_ONCE", 0)
    monkeypatch.setattr(rivals, "CACHED_NUMBERS", 200)
    assert "delta_hac" in whole
    assert run() == pytest.approx(whole, rel=1e-10)


def test_swamys_test_of_one_slope_does_not_depend_on_the_others():
    """Against each unit's own regression. The regressors are correlated, and the other slope varies widely."""
    rng = np.random.default_rng(0)
    N, T = 12, 30
    x = rng.standard_normal((N, T))
    z = x + rng.standard_normal((N, T))
    y = x + 3 * rng.standard_normal((N, 1)) * z + rng.standard_normal((N, T))
    slopes, precisions = np.empty((2, N))
    for i in range(N):
        X = np.column_stack([x[i], z[i], np.ones(T)])
        beta, rss = np.linalg.lstsq(X, y[i])[:2]
        slopes[i], precisions[i] = beta[0], (T - 3) / rss[0] / np.linalg.inv(X.T @ X)[0, 0]
    expected = precisions @ (slopes - np.average(slopes, weights=precisions)) ** 2
    data = {"y": y.ravel(), "x": x.ravel(), "z": z.ravel(), "unit": np.repeat(np.arange(N), T)}
    result = calpha.panel_slope_test("y ~ x + z", data, entity="unit", random="x")
    assert result.tests["swamy"].statistic == pytest.approx(expected)
