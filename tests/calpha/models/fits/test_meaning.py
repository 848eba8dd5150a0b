"""A fit is tested as the model that statsmodels fitted, on the rows that it fitted."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.othermod.betareg import BetaModel

import calpha
from calpha import CalphaError, likelihood_test
from tests.helpers import assert_rate, assert_same, mixed_frame

pytestmark = pytest.mark.filterwarnings(
    "ignore:The inplace keyword", "ignore:::statsmodels", "ignore::statsmodels.tools.sm_exceptions.ModelWarning"
)
FAMILIES, LOG = sm.families, sm.families.links.Log


def made_up():
    data, rng = mixed_frame(), np.random.default_rng(1)
    by_unit = rng.normal(0, 0.5, 20)[data.unit]
    return data.assign(
        variance=rng.uniform(0.3, 3, len(data)),
        times=rng.integers(1, 4, len(data)),
        lumpy=rng.poisson(rng.gamma(2, np.exp(1 + by_unit + data.x / 3))),
        won=rng.binomial(12, 0.4, len(data)),
        lost=lambda data: 12 - data.won,
        share=rng.beta(3, 4, len(data)),
    )


D = made_up()


def meta_analysis(effect, scale=1.0):
    return sm.GLM(effect, np.ones(len(D)), var_weights=scale / D.variance).fit(scale=scale)


@pytest.mark.parametrize("scale", [1.0, 2.5])
def test_known_variances_stay_known(scale):
    """The score test of τ² = 0 in a meta-analysis, by a loop over the studies."""
    centre = np.average(D.y, weights=1 / D.variance)
    score = sum((y - centre) ** 2 / v**2 - 1 / v for y, v in zip(D.y, D.variance, strict=True))
    fit = meta_analysis(D.y, scale)
    result = likelihood_test(fit)
    assert result.statistic == pytest.approx(score / np.sqrt(2 * np.sum(D.variance**-2)), rel=1e-6)
    assert list(result.coefficients) == ["const"]
    assert f"held at {scale:g}" in result.notes[0]
    fit.model.fit()  # after which the model no longer remembers that scale
    assert_same(likelihood_test(fit), result)


def test_a_later_fit_with_a_held_scale_leaves_an_estimated_one_alone():
    model = smf.glm("spell ~ x", D, family=FAMILIES.Gamma(LOG()))
    fit = model.fit(scale="dev")
    model.fit(scale=1.0)
    assert "scale" in likelihood_test(fit).coefficients


def test_a_scale_that_is_not_quite_the_estimate():
    """statsmodels takes it from its last step, which ill-conditioned regressors can leave off the final fit."""
    model = smf.glm("y ~ x", D)
    estimated = model.fit()
    rounded, unclear = (model.fit(scale=factor * estimated.scale) for factor in (1.001, 1.5))
    model.fit()
    assert_same(likelihood_test(rounded, groups="unit"), likelihood_test(estimated, groups="unit"), rel=1e-3)
    with pytest.raises(CalphaError, match="may or may not be known"):
        likelihood_test(unclear)


def test_a_held_scale_that_is_near_the_estimate_stays_held():
    fit = meta_analysis(D.z * np.sqrt(D.variance) / D.z.std())
    assert fit.model.fit().scale == pytest.approx(1, abs=0.01)
    assert list(likelihood_test(fit).coefficients) == ["const"]


def test_a_gamma_law_of_scale_one_is_the_exponential_hazard():
    fit = smf.glm("spell ~ 1", D, family=FAMILIES.Gamma(LOG())).fit(scale=1.0)
    assert_same(likelihood_test(fit), calpha.hazard_test("spell ~ 1", D, baseline="exponential"), rel=1e-4)


def test_the_resamples_keep_a_held_scale():
    draws = np.random.default_rng(0).normal(0, np.sqrt(D.variance), (150, len(D)))
    pvalues = [likelihood_test(meta_analysis(y), n_resamples=19, rng=seed).pvalue for seed, y in enumerate(draws)]
    assert_rate(np.array(pvalues) <= 0.2, 0.2)


def test_an_alpha_left_at_its_default_withholds_the_verdict():
    data = D.assign(lumpy=np.random.default_rng(0).negative_binomial(0.3, 0.05, len(D)))
    default = likelihood_test(smf.glm("lumpy ~ x", data, family=FAMILIES.NegativeBinomial()).fit())
    assert "alpha is held at statsmodels' default" in default.warnings[-1]
    assert default.to_dict()["verdict"].startswith("No verdict")
    chosen = likelihood_test(smf.glm("lumpy ~ x", data, family=FAMILIES.NegativeBinomial(alpha=3.3)).fit())
    assert any("alpha is held at 3.3" in note for note in chosen.notes)
    geometric = likelihood_test(smf.negativebinomial("lumpy ~ x", data, loglike_method="geometric").fit(disp=0))
    assert geometric.statistic == pytest.approx(default.statistic, rel=1e-3)
    assert not any("alpha is held" in warning for warning in (*chosen.warnings, *geometric.warnings))


@pytest.mark.parametrize("test", [calpha.binomial_test, likelihood_test])
def test_variance_weights_are_no_trials_beside_two_columns(test):
    with pytest.raises(CalphaError, match=r"two columns.*freq_weights"):
        test(smf.glm("won + lost ~ x", D, family=FAMILIES.Binomial(), var_weights=D.times).fit())


def test_a_quasi_poisson_fit_gives_poisson_test_its_data():
    result = calpha.poisson_test(smf.glm("lumpy ~ x", D, family=FAMILIES.Poisson()).fit(scale="X2"))
    assert_same(result, calpha.poisson_test("lumpy ~ x", D))
    assert "is not used" in result.notes[0]


NAMED = {
    "scale": lambda name, data: smf.glm(f"spell ~ {name}", data, family=FAMILIES.Gamma(LOG())).fit(),
    "alpha": lambda name, data: smf.negativebinomial(f"lumpy ~ {name}", data).fit(disp=0),
    "precision": lambda name, data: BetaModel.from_formula(f"share ~ {name}", data).fit(disp=0),
}


@pytest.mark.parametrize("name", NAMED)
def test_a_regressor_may_have_the_name_of_a_dispersion(name):
    fit, plain = NAMED[name](name, D.assign(**{name: D.x})), NAMED[name]("x", D)
    assert list(likelihood_test(fit).coefficients) == ["Intercept", name, f"{name} (dispersion)"]
    for ours, theirs in [(None, None), (name, "x"), (f"{name} (dispersion)", name)]:
        assert_same(
            likelihood_test(fit, random=ours, groups="unit"), likelihood_test(plain, random=theirs, groups="unit")
        )


@pytest.mark.parametrize("name", ["y", "weights", "offset", "entity", "trials", "exposure", "row"])
def test_or_that_of_a_role(name):
    def tested(name):
        data = D.drop(columns="y").assign(**{name: D.x})
        fit = smf.glm(f"lumpy ~ {name}", data, family=FAMILIES.Poisson(), freq_weights=D.times, offset=D.z / 9).fit()
        return [test(fit, random=name) for test in (likelihood_test, calpha.poisson_test)]

    for found, expected in zip(tested(name), tested("x"), strict=True):
        assert_same(found, expected)


FITS = {
    "counts": lambda data: smf.negativebinomial("lumpy ~ x", data, exposure=data.times).fit(disp=0),
    "a constant alone": lambda data: smf.glm("np.exp(z) ~ 1", data, family=FAMILIES.Gamma(LOG())).fit(),
    "two columns": lambda data: smf.glm("won + lost ~ level", data, family=FAMILIES.Binomial()).fit(),
    "our own function": lambda data: smf.probit("halved(2 * dummy) ~ halved(x)", data).fit(disp=0),
    "zero-inflated": lambda data: sm.ZeroInflatedPoisson.from_formula("halved(2 * lumpy) ~ x", data).fit(disp=0),
}


def halved(values):
    return values / 2


def with_gaps():
    return D.assign(x=D.x.mask(D.index % 50 == 7))


@pytest.mark.parametrize("name", FITS)
@settings(max_examples=4)
@given(by=st.sampled_from(["x", "lumpy", "year", "level"]))
def test_a_frame_that_was_sorted_after_the_fit(name, by):
    data = with_gaps().dropna(ignore_index=True) if name == "zero-inflated" else with_gaps()
    fit = FITS[name](data)
    expected = likelihood_test(fit, groups="unit")
    data.sort_values(by, inplace=True)
    for groups in ("unit", data.unit, data.unit.to_numpy()):
        assert_same(likelihood_test(fit, groups=groups), expected)
    data.reset_index(drop=True, inplace=True)
    for groups in ("unit", data.unit, data.unit.to_numpy()):
        with pytest.raises(CalphaError, match="has changed since the fit"):
            likelihood_test(fit, groups=groups)


def test_so_are_the_columns_of_the_other_tests():
    data = D.copy()
    counts, linear = smf.poisson("count ~ x", data).fit(disp=0), smf.ols("y ~ x", data).fit()
    data.sort_values("z", inplace=True, ignore_index=True)
    with pytest.raises(CalphaError, match="has changed"):
        calpha.poisson_test(counts, weights="times")
    with pytest.raises(CalphaError, match="has changed"):
        calpha.location_scale_test(linear, entity="unit")


def test_changes_that_move_no_row_do_no_harm():
    data = with_gaps()
    fit = FITS["counts"](data)
    expected = likelihood_test(fit, groups="unit")
    assert_same(likelihood_test(pickle.loads(pickle.dumps(fit)), groups="unit"), expected)
    data["ward"] = "w" + data.unit.astype(str)
    data["lumpy"] = data.lumpy + 1
    result = likelihood_test(fit, groups="ward")
    assert_same(result, expected)
    assert result.warnings == expected.warnings


@pytest.mark.parametrize("left", ["scale(y)", "center(y)", "Q('y')", "I(y - y.mean())"])
def test_an_outcome_that_patsy_has_transformed_is_no_change(left):
    result = calpha.location_scale_test(smf.ols(f"{left} ~ level", D).fit(), entity="unit")
    assert_same(result, calpha.location_scale_test("y ~ level", D, entity="unit"))


def test_groups_from_a_sorted_copy_get_a_warning():
    copy = D.sort_values("x", ignore_index=True)
    assert "paired wrongly" in likelihood_test(FITS["counts"](D), groups=copy.unit).warnings[0]


def test_what_was_not_read_shows_in_the_log_likelihood():
    class Log(LOG):
        def inverse(self, z):
            return np.exp(z) + 0.5

    class Poisson(sm.Poisson):
        def loglike(self, params):
            return 2 * super().loglike(params)

    regressors = sm.add_constant(D.x).to_numpy(copy=True)
    edited = sm.OLS(D.y.to_numpy(), regressors).fit()
    assert np.isfinite(edited.llf)
    regressors[:, 1] = regressors[::-1, 1].copy()
    shared = FAMILIES.Binomial()
    earlier = smf.glm("won + lost ~ x", D, family=shared).fit()
    smf.glm("won + lost ~ x", D[:50], family=shared).fit()
    for test, fit in [
        (likelihood_test, smf.glm("lumpy ~ x", D, family=FAMILIES.Poisson(Log())).fit()),
        (calpha.poisson_test, Poisson(D.lumpy, sm.add_constant(D.x)).fit(disp=0)),
        (calpha.regression_test, edited),
        (calpha.binomial_test, earlier),
    ]:
        with pytest.raises(CalphaError, match="is not the model that we read from it"):
            test(fit)


@pytest.mark.parametrize("dtype", ["int32", "float32", "float64"])
@pytest.mark.parametrize("size", [1e2, 1e4, 1e6])
def test_rounding_in_large_counts_is_no_other_likelihood(size, dtype):
    rng, X = np.random.default_rng(0), sm.add_constant(D[["x"]])
    counts = rng.poisson(size * np.exp(D.x / 3))
    expected = calpha.poisson_test(counts, X)
    for model in (sm.GLM(counts.astype(dtype), X, FAMILIES.Poisson()), sm.Poisson(counts.astype(dtype), X)):
        assert_same(calpha.poisson_test(model.fit(disp=0)), expected)
    won = rng.binomial(int(size), 0.3, len(D))
    both = pd.DataFrame({"won": won, "lost": size - won}).astype(dtype)
    fit = sm.GLM(both, X, FAMILIES.Binomial()).fit()
    assert_same(calpha.binomial_test(fit), calpha.binomial_test(won, X, trials=size))
