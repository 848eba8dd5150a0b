"""The check on rows that follow each other."""

import numpy as np

import calpha
from tests.calpha.contradicting import DATA, D, verdict


def test_a_pooled_panel_is_sent_to_the_panel_test():
    data = DATA.set_index(["unit", "year"])
    said = verdict(calpha.regression_test("walk * abs(other_walk)^0.2 ~ other_walk", data))
    assert said.endswith('calpha.panel_slope_test("walk * abs(other_walk)^0.2 ~ other_walk", data, robust=True)')
    beyond_chance = calpha.regression_test("walk * abs(other_walk) ~ other_walk", data)
    assert verdict(beyond_chance).endswith("but see the warning.")
    ranked = DATA.assign(y=(3 + D.z) * D.x).sort_values("y")
    assert verdict(calpha.regression_test("y ~ x", ranked)).startswith("The errors spread")


def test_a_variance_that_falls_along_a_regressor_is_not_taken_for_correlated_slopes():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(5, 15, 600), rng.uniform(0, 40, 600)

    def verdict(sd):
        data = {"y": sd * rng.standard_normal(600), "a": a, "b": b}
        result = calpha.regression_test("y ~ a + b", data)
        return result.pvalue <= 0.05, result.to_dict()["verdict"]

    falling = [verdict(np.sqrt(2.2 - 0.12 * a)) for _ in range(100)]
    assert np.mean([rejects for rejects, _ in falling]) > 0.3
    assert np.mean([rejects and "No verdict" not in words for rejects, words in falling]) <= 0.1
    assert any("variance falls with a" in words for _, words in falling)
    assert not any("No verdict" in verdict(np.sqrt(1 + (0.3 * a) ** 2))[1] for _ in range(20))
