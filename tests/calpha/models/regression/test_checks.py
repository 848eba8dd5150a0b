"""The check on rows that follow each other."""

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
