"""Moments, persistence and diagnostic tests of an asset's daily series."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field

from volkernels.inference.block_length import autocorrelations
from volsweep.data.panel import IMPLIED_COLUMNS
from volsweep.evaluation.analysis import Analysis
from volsweep.evaluation.comparison.diagnostics import diagnostics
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
            **(diagnostics(standard, self.arch_lags) if varies and days >= 2 * FEWEST_DATES else {}),
        }
