"""What choosing would really have earned: at each origin, the forecast of the member with the lowest loss so far."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import PrivateAttr, field_validator

from volkernels.inference import losses
from volsweep.data.panel import Panel
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.combinations.combination import Combination
from volsweep.models.family import Family, Member
from volsweep.models.rules.tail import Tail
from volsweep.models.targets import outcomes, period_ends

Matrix = NDArray[np.float64]

_USUAL_LOSS = {"variance": "qlike", "var_es": "fz0", "implied": "mse"}
_OF_VAR_AND_ES = {"fz0": losses.fz0, "fzg": losses.fzg, "al": losses.asymmetric_laplace}
_TIE = 1e-11
"""Rounding must not switch between members that are the same."""
_UNSCORABLE = 1e100


class BestSoFar(Combination):
    """Without `members`, or with `members: grid`, they are the other cells of its comparison group."""

    targets: ClassVar[tuple[str, ...]] = ("variance", "var_es", "implied")
    selects: ClassVar[bool] = True
    members: tuple[Any, ...] = ()
    _judge: tuple[str, str] | None = PrivateAttr(None)
    """The study's first loss, and its scale."""

    @field_validator("members", mode="before")
    @classmethod
    def _expanded(cls, members: Any) -> Any:
        """A member whose settings hold lists stands for every combination of their values."""
        if members == "grid":
            return ()
        if not isinstance(members, list | tuple) or not members:
            raise ValueError(
                f"should be grid, or a list such as [har, {{model: har_iv, window: [250, 500]}}], not {members!r}"
            )
        expanded = []
        for member in members:
            if not isinstance(member, Mapping):
                expanded.append(member)
                continue
            choices = [value if isinstance(value, list | tuple) else [value] for value in member.values()]
            if not all(choices):
                raise ValueError(f"{member!r} holds an empty list")
            expanded += [dict(zip(member, point, strict=True)) for point in itertools.product(*choices)]
        return expanded

    @field_validator("members")
    @classmethod
    def _distinct_models(cls, members: tuple[Any, ...]) -> tuple[Any, ...]:
        return Combination._distinct_models(members) if members else ()

    @property
    def takes_grid(self) -> bool:
        return not self.members

    def judged_by(self, loss: str, scale: str) -> Family:
        judged = self.model_copy()
        judged._judge = loss, scale
        return judged

    def identity(self) -> Any:
        return [*super().identity(), self._judge]

    def cost(self, cells: Sequence[Cell]) -> float:
        return 4e-8 * (len(self.members) or 30) * len(cells)

    def combine(self, panel: Panel, cell: Cell, members: Sequence[Member], span: range) -> Forecasts:
        forecast = np.full((len(members), len(panel)), np.nan)
        es = forecast.copy() if cell.target == "var_es" else None
        status = np.full(forecast.shape, -1, np.int8)
        for row, member in enumerate(members):
            made = member.forecasts
            forecast[row, made.origins], status[row, made.origins] = made.forecast, made.status
            if es is not None and len(made):
                es[row, made.origins] = made.es
        tried, usable = status >= 0, np.isfinite(forecast) & (es is None or np.isfinite(es))
        days = period_ends(len(panel), cell)
        origins = np.flatnonzero(np.logical_or.accumulate(tried.all(axis=0)) & tried.any(axis=0) & days)
        origins = origins[(span.start <= origins) & (origins < span.stop)]

        actual = outcomes(panel, cell)
        (scored,) = np.nonzero(usable.all(axis=0) & np.isfinite(actual) & days)
        totals = np.zeros((len(members), len(scored) + 1))
        daily = self._losses(cell, actual[scored], forecast.take(scored, 1), None if es is None else es.take(scored, 1))
        least = daily.min(axis=0)  # taken out, so that a loss which all share drowns no later difference
        np.cumsum(daily - least, axis=1, out=totals[:, 1:])
        sizes = np.r_[0, np.cumsum(np.where(least < _UNSCORABLE, np.abs(least), 0))]
        ended = np.searchsorted(scored + cell["horizon"], origins, side="right")
        so_far = np.where(usable.take(origins, 1), totals.take(ended, 1), np.inf)
        chosen = (so_far <= so_far.min(axis=0) + _TIE * sizes[ended]).argmax(axis=0)

        weights = {members[row].label: (chosen == row).astype(float) for row in dict.fromkeys(chosen.tolist())}
        picked = chosen, origins
        return Forecasts(origins, forecast[picked], status[picked], None if es is None else es[picked], weights)

    def _losses(self, cell: Cell, actual: Matrix, forecast: Matrix, es: Matrix | None) -> Matrix:
        """Each depends on its own day alone. A forecast of the wrong sign, which has no loss, gets a ruinous one."""
        loss, scale = self._judge or (_USUAL_LOSS[cell.target], "variance")
        wrong: Any = False
        if es is not None:
            sign, level = Tail.of(cell["quantile"])
            if loss == "pinball":
                request = losses.pinball(sign * actual, sign * forecast, level)
            else:
                wrong = (sign * es >= 0) & (loss != "fzg")
                request = _OF_VAR_AND_ES[loss](sign * actual, sign * forecast, np.where(wrong, -1, sign * es), level)
        else:
            if cell.target == "variance" and scale == "volatility":
                actual, forecast = (np.sign(values) * np.sqrt(np.abs(values)) for values in (actual, forecast))
            if loss in ("mse", "rmse", "mae"):
                request = (losses.absolute_error if loss == "mae" else losses.squared_error)(actual, forecast)
            else:
                wrong, b = forecast <= 0, -2 if loss == "qlike" else float(loss.removeprefix("patton").strip("()"))
                request = losses.patton(np.maximum(actual, 0), np.where(wrong, 1, forecast), b)
        values = request.values()
        values[wrong | ~(values < _UNSCORABLE)] = _UNSCORABLE
        return values
