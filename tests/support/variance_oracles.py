"""The variance regressions and their combinations, written plainly with pandas, statsmodels and SciPy."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, stats

HAR = ["rv_d", "rv_w", "rv_m"]
REGRESSORS = {
    "har": HAR,
    "har_cj": ["cc_d", "jc_d", "rv_w", "rv_m"],
    "har_cj_full": ["cc_d", "cc_w", "cc_m", "jc_d", "jc_w", "jc_m"],
    "har_q": [*HAR, "rvq_d"],
    "har_sv": ["rv_pos_d", "rv_neg_d", "rv_w", "rv_m"],
    "har_lev": [*HAR, "lev_d", "lev_w", "lev_m"],
}
REGRESSORS |= {f"{model}_iv": [*names, "iv"] for model, names in REGRESSORS.items()} | {"iv": ["iv"]}


def in_form(series, days, form, jump=False):
    if form == "volatility":
        return np.sqrt(series).rolling(days).apply(np.mean, raw=True) if days > 1 else np.sqrt(series)
    mean = series.rolling(days).apply(np.mean, raw=True) if days > 1 else series
    return {"variance": np.positive, "rms": np.sqrt, "log": np.log1p if jump else np.log}[form](mean)


def jump_parts(data, jumps):
    if jumps == "untested":
        return data.medrv, (data.rv - data.medrv).clip(lower=0)
    robust, quarticity, variance, size = {
        "medrv_test": (data.medrv, data.medrq, 0.96, 0.05),
        "bipower_test": (data.bv, data.tq, np.pi**2 / 4 + np.pi - 5, 0.001),
    }[jumps]
    z = np.sqrt(data.n_returns) * (1 - robust / data.rv) / np.sqrt(variance * (quarticity / robust**2).clip(lower=1))
    jump = (data.rv - robust).where(z > stats.norm.isf(size), 0)
    return data.rv - jump, jump


def regression_table(panel, model, horizon=1, form="variance", aggregate="mean", jumps="medrv_test"):
    """A constant, the model's regressors and the target `y`, by day."""
    data = pd.DataFrame(dict(panel.columns))
    table = pd.DataFrame({"const": 1.0}, data.index)
    for name in REGRESSORS[model]:
        series, days = name[:-2], {"d": 1, "w": 5, "m": 22}.get(name[-1])
        if name == "iv":
            table[list(panel.implied)] = in_form(data[list(panel.implied)] ** 2 / 252, 1, form)
        elif series == "lev":
            table[name] = (100 * np.log(data.close).diff()).rolling(days).mean().clip(upper=0)
        elif series == "rvq":
            table[name] = table.rv_d * in_form(np.sqrt(data.get("medrq", data.get("rq"))), 1, form)
        elif series in ("cc", "jc"):
            table[name] = in_form(jump_parts(data, jumps)[series == "jc"], days, form, jump=series == "jc")
        else:
            table[name] = in_form(data[series], days, form)
    table["y"] = in_form(data.rv, horizon if aggregate == "mean" else 1, form).shift(-horizon)
    return table


def statsmodels_fit(x, y, estimator="ols", log=False):
    """The final fit, and the unweighted one."""
    ordinary = sm.OLS(y, x).fit()
    if estimator == "ols":
        return ordinary, ordinary
    fitted = np.maximum(ordinary.fittedvalues, y.min() if log else y[y > 0].min())
    return sm.WLS(y, x, weights=np.exp(-fitted) if log else 1 / fitted).fit(), ordinary


def known_rows(rows, origin, horizon, window, scheme="rolling"):
    known = rows[rows + horizon <= origin]
    assert len(known) >= window
    return known if scheme == "expanding" else known[-window:]


def regression_forecasts(
    table, origins, window, horizon=1, form="variance", scheme="rolling", estimator="ols", insanity_filter=False
):
    """One statsmodels fit for each origin, on the complete rows of `table`."""
    x, y, rows = table.drop(columns="y").to_numpy(), table.y.to_numpy(), table.dropna().index.to_numpy()
    forecasts = []
    for origin in origins:
        known = table.index.get_indexer(known_rows(rows, origin, horizon, window, scheme))
        fit, ordinary = statsmodels_fit(x[known], y[known], estimator, form == "log")
        forecast, targets = x[table.index.get_loc(origin)] @ fit.params, y[known]
        if form == "log":
            forecast, targets = np.exp(forecast + ordinary.scale / 2), np.exp(targets)
        if insanity_filter and not targets.min() <= forecast <= targets.max():
            forecast = targets.mean()
        if forecast <= 0:
            forecast = targets[targets > 0].min()
        forecasts.append(forecast**2 if form in ("volatility", "rms") else forecast)
    return np.array(forecasts)


def state_based_weight(beta, decay, history, mean):
    """The first of two members' weight. `history` holds the latest values, newest first."""
    lags = np.arange(history.shape[-1])
    u = history @ (decay**lags * (1 - decay) / (1 - decay ** len(lags))) / mean
    return 0.5 + 0.5 * np.tanh(beta * (u - 1 / u))


def state_based_loss(parameters, forecasts, outcomes, history):
    weight = state_based_weight(*parameters, history, history[:, 0].mean())
    errors = outcomes - weight * forecasts[:, 0] - (1 - weight) * forecasts[:, 1]
    return len(errors) / 2 * np.log(errors @ errors)


def similarity_weight(omegas, forecasts, latest):
    """The first of two members' weight."""
    scores = -np.asarray(omegas) * (forecasts - np.asarray(latest)[..., None]) ** 2
    return 0.5 + 0.5 * np.tanh((scores[..., 0] - scores[..., 1]) / 2)


def similarity_loss(omegas, forecasts, outcomes, latest):
    weight = similarity_weight(omegas, forecasts, latest)
    errors = outcomes - weight * forecasts[:, 0] - (1 - weight) * forecasts[:, 1]
    return len(errors) / 2 * np.log(errors @ errors)


def scipy_minimum(loss, starts, bounds, *data, **options):
    fits = [optimize.minimize(loss, start, data, "L-BFGS-B", bounds=bounds, options=options) for start in starts]
    return min(fits, key=lambda fit: fit.fun)
