"""VaR and ES from any variance model and a law: `{variance: har_iv, law: t}`.

Each past return over the horizon is divided by the volatility that was forecast for it, at the time. The law is
estimated from the latest of those ratios, with a location and a scale of its own. So it takes up whatever sets the
returns apart from the variance model's target: the night, a drift, or a bias.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, field_validator

from volkernels.core.status import Status
from volkernels.likelihood.distributions import Distribution, Normal
from volkernels.likelihood.egarch import Egarch
from volkernels.likelihood.series_windows import SeriesWindows
from volsweep.data.panel import Panel
from volsweep.models.axes import Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job
from volsweep.models.forms import Series
from volsweep.models.likelihood.laws import SAMPLE_LAWS, FittedLaw, Law, LawName, check_law
from volsweep.models.likelihood.series import SHORTEST_WINDOW, Refits, fitted, fitting_cost, joined
from volsweep.models.rules.tail import Tail, signed
from volsweep.models.targets import outcomes

LAW_WINDOW = Axis(
    "law_window",
    Annotated[int, Field(ge=SHORTEST_WINDOW, strict=True)],
    500,
    "past returns, each over the volatility forecast for it, from which the law is estimated",
)


class Composed(Family):
    targets: ClassVar[tuple[str, ...]] = ("var_es",)
    member_target: ClassVar[str | None] = "variance"
    member_key: ClassVar[str] = "variance"
    variance: Any
    """A model's name, or a mapping of `model` and the settings that it pins."""
    law: LawName

    @field_validator("variance")
    @classmethod
    def _one_model(cls, variance: Any) -> Any:
        if not isinstance(variance.get("model") if isinstance(variance, Mapping) else variance, str):
            raise ValueError(
                f"{variance!r} should be a model's name, or a mapping such as {{model: har, form: log}}. "
                "Define a model of your own under models, and name it here"
            )
        return variance

    def member_models(self) -> Sequence[tuple[str, Mapping[str, Any]]]:
        entry = {"model": self.variance} if isinstance(self.variance, str) else dict(self.variance)
        return [(entry.pop("model"), entry)]

    def axes(self) -> tuple[Axis, ...]:
        """The law also follows the variance model's `scheme` and `refit_every`, where it leaves them open."""
        return (LAW_WINDOW,)

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        check_law(self.law, cell, LAW_WINDOW.name)
        return ("close",)

    def days_needed(self, cell: Cell) -> int:
        """Counted from the variance model's first forecast."""
        return int(cell["law_window"] + cell["horizon"])

    def sharing(self, cell: Cell) -> Hashable:
        return cell.without("quantile")

    def cost(self, cells: Sequence[Cell]) -> float:
        return fitting_cost(_law_cell(cells[0]), 0 if self.law == "normal" else 1e-7) + 5e-6 * len(cells)

    def forecast(self, job: Job) -> list[Forecasts]:
        shared, days = job.cells[0], len(job.panel)
        (member,) = job.members[shared]
        made, volatility, status = member.forecasts, np.full(days, np.nan), np.full(days, -1, np.int8)
        returns, status[made.origins] = outcomes(job.panel, shared), made.status
        with np.errstate(all="ignore"):
            volatility[made.origins] = np.sqrt(shared["horizon"] * made.forecast)
            ratios = np.where((returns == 0) & (volatility == 0), 0, returns / volatility)
        origins = (status >= 0) & np.isfinite(job.panel["close"])
        refits = Refits.lagged(np.isfinite(ratios), origins, shared["horizon"], _law_cell(shared), job.span)
        if refits is None:
            return [Forecasts.empty() for _ in job.cells]
        pieces = refits.pieces() if self.law in SAMPLE_LAWS else [refits]
        return joined([self._tails(job, ratios[refits.rows], piece, volatility, status) for piece in pieces])

    def _tails(
        self, job: Job, ratios: Series, refits: Refits, volatility: Series, status: NDArray[np.int8]
    ) -> list[Forecasts]:
        law, own, parameters = self._estimated(SeriesWindows.of(ratios, refits.bounds), refits.wanted)
        mu, sigma, rows, origins = parameters.get("mu", 0), parameters.get("sigma", 1), refits.row, refits.origins

        def forecasts(cell: Cell) -> Forecasts:
            tail = Tail.of(cell["quantile"])
            standard = law.standard(tail)
            of_law = np.where(own == Status.CONSTANT_WINDOW, own, np.maximum(own, standard.status))
            unit = np.where(of_law[rows] == Status.FAILED, np.nan, volatility[origins])
            var, es = (unit * (tail.sign * mu + sigma * value)[rows] for value in standard[:2])
            named = {name: values[rows] for name, values in fitted({**parameters, **standard.parameters}, own).items()}
            return signed(
                cell, Forecasts(origins, var, np.maximum(of_law[rows], status[origins]), es, parameters=named)
            )

        return [forecasts(cell) for cell in job.cells]

    def _estimated(
        self, windows: SeriesWindows, wanted: NDArray[np.int64]
    ) -> tuple[Law, NDArray[np.int8], dict[str, Series]]:
        """The law of each wanted window, its status and its parameters."""
        constant = windows.constant[wanted]
        status = np.where(constant, Status.CONSTANT_WINDOW, Status.OK).astype(np.int8)
        if self.law in SAMPLE_LAWS:
            ordered = [np.sort(windows.values[windows.start[number] : windows.stop[number]]) for number in wanted]
            return SAMPLE_LAWS[self.law](ordered), status, {}
        errors: Distribution
        if self.law == "normal":
            errors = Normal.from_free(np.empty((len(wanted), 0)))
            parameters = {"mu": windows.means(windows.values)[wanted], "sigma": windows.deviations()[wanted]}
        else:
            model = Egarch(windows.values, (windows.start, windows.stop), self.law, static=True)
            fits = model.fit(wanted)
            errors, parameters = model.errors(fits), model.parameters(fits)
            status = errors.status(fits.status)
        return FittedLaw(errors), status, parameters | {"sigma": np.where(constant, 0, parameters["sigma"])}


def _law_cell(cell: Cell) -> Cell:
    return replace(cell, settings={**cell.settings, "window": cell["law_window"]})
