"""Moments, persistence and diagnostic tests of an asset's daily series."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from volkernels.inference.block_length import autocorrelations
from volsweep.data.panel import IMPLIED_COLUMNS
from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.group import Group
from volsweep.evaluation.leaderboard import FEWEST_DATES
from volsweep.evaluation.losses import LOSSES
from volsweep.evaluation.scoring import Scoring
from volsweep.models.axes import Count
from volsweep.models.family import Skip
from volsweep.models.forms import Series
from volsweep.models.regressors import JumpRule, Regressors, design_matrix, regressor_inputs

_VARIANCES = ("rv", "rv_ss", "rv_pos", "rv_neg", "sj", "medrv", "bv", "cc", "jc")
_QUARTICITIES = ("rq", "medrq", "tq")
_QUANTILES = {"min": 0, "q025": 0.025, "median": 0.5, "q975": 0.975, "max": 1}
_TESTS = (
    *("jarque_bera", "jarque_bera_p", "adf", "adf_p", "adf_lags"),
    *("arch_lm", "arch_lm_p", "portmanteau", "portmanteau_p"),
)


class Descriptive(Analysis):
    targets = tuple(LOSSES)
    scope = "asset"

    form: Literal["variance", "volatility"] = "variance"
    jumps: JumpRule = "medrv_test"
    regressors: Regressors = ()
    autocorrelations: tuple[Annotated[Count, Field(le=10_000)], ...] = (1, 5, 10, 22, 100, 250)
    arch_lags: Count = 5

    def run(self, group: Group, scoring: Scoring, part: int = 0) -> dict[str, pd.DataFrame]:
        rows = {}
        for name, unit, series in self._series(group):
            known = np.isfinite(series)
            if known.any() and name not in rows:
                dates = group.panel.dates[known].astype("datetime64[D]")
                labels = {"series": name, "unit": unit, "n": len(dates), "start": str(dates[0]), "end": str(dates[-1])}
                rows[name] = labels | self._statistics(series[known])
        return {"descriptive": pd.DataFrame(list(rows.values()))}

    def _series(self, group: Group) -> Iterator[tuple[str, str, Series]]:
        """The name, unit and values of each series that the asset has."""
        panel, base = group.panel, "own units" if group.panel.additive else "percent"
        unit = f"{base} squared" if self.form == "variance" else base
        if "close" in panel:
            yield "return", base, panel.returns()
        for name in _VARIANCES:
            yield from ((name, unit, values) for _, values in self._regressor(group, f"{name}_d"))
        for name in _QUARTICITIES:
            if name in panel:
                yield name, "percent to the fourth", panel[name]
        for name in IMPLIED_COLUMNS:
            if name in panel and group.target == "implied":
                yield name, "index points", panel[name]
            yield from ((name, unit, values) for _, values in self._regressor(group, name))
        for regressor in self.regressors:
            yield from ((name, f"{self.form} form", values) for name, values in self._regressor(group, regressor))

    def _regressor(self, group: Group, name: str) -> Iterator[tuple[str, Series]]:
        try:
            regressor_inputs([name], group.panel, self.jumps)
        except Skip:
            return
        design = design_matrix([name], group.panel, self.form, self.jumps)
        yield from zip(design.names, design.values.T, strict=True)

    def _statistics(self, values: Series) -> dict[str, Any]:
        days, varies = len(values), np.ptp(values) > 1e-12 * np.abs(values).max()
        standard = (values - values.mean()) / values.std() if varies else np.full(days, np.nan)
        correlation = autocorrelations(values, max(self.autocorrelations, default=0))
        return {
            "zeros": int(np.sum(values == 0)),
            "mean": values.mean(),
            "sd": values.std(ddof=1) if days > 1 else np.nan,
            **dict(zip(_QUANTILES, np.quantile(values, list(_QUANTILES.values())), strict=True)),
            "skewness": np.mean(standard**3),
            "kurtosis": np.mean(standard**4),
            **{f"acf_{lag}": correlation[lag] if varies and lag < days else np.nan for lag in self.autocorrelations},
            **dict.fromkeys(_TESTS, np.nan),
            **(_tests(standard, self.arch_lags) if varies and days >= 2 * FEWEST_DATES else {}),
        }


def _tests(standard: Series, arch_lags: int) -> dict[str, float]:
    """None of the tests depends on the location or the scale. One that the series cannot support is left out."""
    from arch.unitroot import ADF
    from arch.utility.exceptions import InfeasibleTestException
    from scipy import stats
    from statsmodels.stats.diagnostic import het_arch

    normality, portmanteau = stats.jarque_bera(standard), automatic_portmanteau(standard)
    found = {"jarque_bera": normality.statistic, "jarque_bera_p": normality.pvalue}
    found |= {"portmanteau": portmanteau, "portmanteau_p": stats.chi2.sf(portmanteau, 1)}
    with warnings.catch_warnings():
        # Both libraries warn of the singular regressions that a series of mostly zeros gives.
        warnings.simplefilter("ignore")
        if len(standard) > 4 * arch_lags:
            found["arch_lm"], found["arch_lm_p"], *_ = het_arch(standard, nlags=arch_lags)
        with suppress(InfeasibleTestException, np.linalg.LinAlgError):
            unit_root = ADF(standard, trend="c", method="bic")
            found |= {"adf": unit_root.stat, "adf_p": unit_root.pvalue, "adf_lags": unit_root.lags}
    return found


def automatic_portmanteau(values: Series) -> float:
    """Escanciano and Lobato (2009): robust to heteroskedasticity, with lags chosen by the data; chi-squared(1)."""
    days, centred = len(values), values - values.mean()
    lags = np.arange(1, int(np.sqrt(days)) + 1)
    products = [centred[lag:] * centred[:-lag] for lag in lags]
    terms = days * np.array([product.mean() ** 2 / max(np.mean(product**2), 1e-300) for product in products])
    penalty = np.log(days) if terms.max() <= 2.4 * np.log(days) else 2
    statistics = terms.cumsum()
    return float(statistics[np.argmax(statistics - penalty * lags)])
