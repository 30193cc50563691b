"""The standard risk models, refitted daily, beside warm-started peers. Our time includes the VaR and ES."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from scipy import optimize

from benchmarks.commands import described, run
from benchmarks.harness import Measurement, Missing, benchmark, cold_and_warm, timed
from benchmarks.limits import distance_from_limit
from support.risk_oracles import REALIZED
from volsweep.execution.preparing import prepare_panels
from volsweep.study.schema import load_study
from volsweep.study.single import forecast_cell

FITS, WINDOW, LEVEL = 3000, 1500, 0.025
STRETCHES, FITS_IN_STRETCH = 6, 10
LAWS = {"normal": "normal", "t": "t", "sst": "skewt"}

REALIZED_GARCH = """
#include <cmath>
extern "C" double loss(const double* p, const double* r, const double* x, int days, double h) {
    double sum = 0, squares = 0;
    for (int t = 0; t < days; t++) {
        const double z = (r[t] - p[0]) * std::exp(-h / 2);
        const double u = x[t] - p[4] - p[5] * h - p[6] * z - p[7] * (z * z - 1);
        sum += h + z * z;
        squares += u * u;
        h = p[1] + p[2] * h + p[3] * x[t];
    }
    return (sum + squares / (p[8] * p[8])) / (2 * days) + std::log(p[8]);
}
"""


def panels():
    return {asset: panel for (asset, _), panel in prepare_panels(load_study("risk_models")).items()}


def sp500():
    return panels()["sp500"].take(slice(FITS + WINDOW))


def warm_started(fit, origins, stretches=STRETCHES):
    """Sampled origins, what `fit(origin, start)` gives there after its parameters, and its time for all `origins`."""
    sampled, found, seconds = [], [], 0
    for first in np.linspace(0, len(origins) - 1 - FITS_IN_STRETCH, stretches, dtype=int):
        start, _ = fit(origins[first], None)
        for origin in origins[first + 1 : first + 1 + FITS_IN_STRETCH]:
            (start, answer), spent = timed(lambda origin=origin, start=start: fit(origin, start))
            sampled.append(origin)
            found.append(answer)
            seconds += spent
    return np.array(sampled), np.array(found), seconds / len(sampled) * len(origins)


def arch_var(returns, model):
    recursion, law = model.split("_")

    def fit(origin, start):
        sample = returns[origin + 1 - WINDOW : origin + 1]
        theirs = arch_model(sample, o=int(recursion == "gjr"), dist=LAWS[law], rescale=False)
        result = theirs.fit(starting_values=start, disp="off", show_warning=False)
        parameters, errors = result.params.to_numpy(), theirs.distribution
        z = errors.ppf(LEVEL, parameters[len(parameters) - errors.num_params :])
        # arch ignores a start that lies outside its constraints, if only by rounding.
        inside = result.params.copy()
        inside["alpha[1]"], inside["beta[1]"] = max(inside["alpha[1]"], 1e-9), inside["beta[1]"] - 1e-5
        return inside.to_numpy(), parameters[0] + np.sqrt(result.forecast().variance.iloc[-1, 0]) * z

    return fit


@benchmark()
def fat_tailed_garch():
    panel = sp500()
    for model in ("garch_t", "gjr_sst"):
        made, cold, warm = cold_and_warm(lambda model=model: forecast_cell(model, panel, window=WINDOW, quantile=LEVEL))
        sampled, theirs, peer_time = warm_started(arch_var(panel.returns(), model), made.origins)
        gap = np.abs(made.forecast[sampled - made.origins[0]] / theirs - 1).max()
        assert len(made) == FITS and gap < 5e-3
        note = f"S&P 500, {FITS:,} windows of {WINDOW:,}; arch from {len(sampled)} fits; VaR within {gap:.0e}"
        yield Measurement(f"`{model}`", warm, cold, "arch, warm-started", peer_time, ratio_target=80, note=note)


def compiled_loss():
    if not shutil.which("g++"):
        raise Missing("g++ is not installed")
    command = ["g++", "-O3", "-march=native", "-shared", "-fPIC", "-x", "c++", "-", "-o", "realized.so"]
    subprocess.run(command, input=REALIZED_GARCH, text=True, check=True)
    loss = ctypes.CDLL(str(Path("realized.so").resolve())).loss
    loss.restype, loss.argtypes = ctypes.c_double, [*[ctypes.c_void_p] * 3, ctypes.c_int, ctypes.c_double]
    return loss


@benchmark()
def realized_garch():
    panel, compiled = sp500(), compiled_loss()
    made, cold, warm = cold_and_warm(lambda: forecast_cell("realized_garch", panel, window=WINDOW))
    returns, log_rv = panel.log_returns(), np.log(panel["rv"])
    boxes = [{"beta": (0, 0.9999), "gamma": (0, 5), "sigma_u": (0.01, 5)}.get(name, (-5, 5)) for name in REALIZED]

    def loss_at(origin):
        r, x = (daily[origin + 1 - WINDOW : origin + 1] for daily in (returns, log_rv))
        fixed = (r.ctypes.data, x.ctypes.data, WINDOW, np.log(r.var()))
        return lambda point: compiled(point.ctypes.data, *fixed)

    def fit(origin, start):
        start = list(REALIZED.values()) if start is None else start
        found = optimize.minimize(loss_at(origin), start, method="SLSQP", bounds=boxes, options={"ftol": 1e-7 / WINDOW})
        return found.x, found.fun

    sampled, theirs, peer_time = warm_started(fit, made.origins, 3 * STRETCHES)
    fitted = np.column_stack([made.parameters[name] for name in REALIZED])
    gaps = WINDOW * (np.array([loss_at(origin)(fitted[origin - made.origins[0]]) for origin in sampled]) - theirs)
    assert len(made) == FITS and gaps.max() < 1e-4
    note = (
        f"S&P 500 with Parkinson's range, {FITS:,} windows of {WINDOW:,}; SciPy from {len(sampled)} fits, to our "
        f"tolerance; log-likelihood at most {max(gaps.max(), 0):.0e} below SciPy's"
    )
    peer = "SciPy's SLSQP on a C++ likelihood, warm-started"
    yield Measurement("`realized_garch`", warm, cold, peer, peer_time, ratio_target=25, note=note)


@benchmark(cores=2)
def risk_models():
    done = run("risk_models")
    forecasts = pd.read_parquet("work/out/forecasts.parquet").query("quantile == @LEVEL")
    seconds, gaps = 0, []
    for asset, panel in panels().items():
        for model in (f"{recursion}_{law}" for recursion in ("garch", "gjr") for law in LAWS):
            ours = forecasts[(forecasts["asset"] == asset) & (forecasts["model"] == model)].sort_values("origin")
            sampled, theirs, spent = warm_started(arch_var(panel.returns(), model), np.arange(WINDOW, len(panel)), 4)
            rows = np.searchsorted(ours["origin"].to_numpy("datetime64[D]"), panel.dates[sampled])
            gaps += list(np.abs(ours["forecast"].to_numpy()[rows] / theirs - 1))
            seconds += spent
    assert np.quantile(gaps, 0.95) < 5e-3
    note = (
        f"{described(done)}; {done.shares}; arch from {len(gaps)} fits, each for both quantiles, and halved for two "
        f"cores; VaR within {np.median(gaps):.0e} in the median and {max(gaps):.0e} at most; {done.disk / 1e6:,.0f} MB "
        f"written; {distance_from_limit(done, ['risk_models'])}"
    )
    peer = "arch, warm-started, the six GARCH and GJR models alone"
    yield Measurement("`risk_models`, cold", done.seconds, None, peer, seconds / 2, ratio_target=5, note=note)
