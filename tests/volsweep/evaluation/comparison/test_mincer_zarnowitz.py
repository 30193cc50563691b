import numpy as np
import pytest
import statsmodels.api as sm

from support.groups import group_of, tables_of, variance_group


def table(group, **options):
    return tables_of("mincer_zarnowitz", group, **options)["mincer_zarnowitz"]


def test_it_matches_statsmodels():
    group = variance_group({"har": 0.15, "other": 0.5})
    for forecast, row in zip(group.forecast, table(group, lags=7).itertuples(), strict=True):
        fit = sm.OLS(group.actual, sm.add_constant(forecast)).fit(cov_type="HAC", cov_kwds={"maxlags": 7})
        wald = fit.wald_test((np.eye(2), [0, 1]), use_f=False, scalar=True)
        ours = [row.intercept, row.slope, row.intercept_se, row.slope_se, row.r2, row.statistic, row.p_value]
        np.testing.assert_allclose(ours, [*fit.params, *fit.bse, fit.rsquared, wald.statistic, wald.pvalue], rtol=1e-9)


@pytest.mark.parametrize(("bias", "least", "most"), [(1, 0.02, 0.1), (1.1, 0.95, 1)])
def test_size_and_power(bias, least, most):
    rng = np.random.default_rng(0)
    variance = rng.uniform(0.5, 2, (250, 1000))
    groups = (group_of(row * rng.chisquare(8, 1000) / 8, {"har": bias * row}) for row in variance)
    assert least <= np.mean([table(group)["p_value"][0] < 0.05 for group in groups]) <= most


def test_degenerate_forecasts_have_a_status():
    actual = variance_group({"har": 0}).actual
    forecasts = {"flat": np.full(500, 0.1), "double": 2 * actual, "oracle": actual}
    found = table(group_of(actual, forecasts, unranked=["oracle"]))
    assert found["status"].tolist() == ["constant_forecast", "exact_fit", "look_ahead"]
    assert found["slope"][1] == pytest.approx(0.5) and found["p_value"].isna().all()
