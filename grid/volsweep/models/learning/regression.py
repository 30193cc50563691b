"""A direct regression of future variance by any scikit-learn regressor. All that it learns, it learns in the window."""

import functools
import itertools
import math
import warnings
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field, JsonValue

from volkernels.core.status import Status
from volsweep.data.panel import Panel
from volsweep.foundation.errors import InputError, suggestion
from volsweep.models.axes import FORM, REFIT_EVERY, SCHEME, WINDOW, Axis
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Family, Job, Skip
from volsweep.models.forms import Series, to_variance
from volsweep.models.learning.estimators import built, check_values, library_versions, made_repeatable
from volsweep.models.regressors import (
    VARIANCES,
    Regressors,
    design_matrix,
    regression_inputs,
    regressor_axes,
    warm_up,
)
from volsweep.models.rules.repairs import INSANITY_FILTER, repaired
from volsweep.models.sample import Sample, days_to_learn, direct_target
from volsweep.models.windows import earliest, fit_settings, refit_interval

_FEWEST_ROWS_IN_A_SPLIT = 5


class _Fit(NamedTuple):
    pipeline: Any
    parameters: dict[str, float]
    residual_variance: float


class LearnedRegression(Family):
    """The regressors pass through `steps`, are standardised if `scale`, and then go to `estimator`."""

    targets: ClassVar[tuple[str, ...]] = ("variance",)
    estimator: str
    params: dict[str, JsonValue] = {}
    regressors: Regressors = ("rv_d", "rv_w", "rv_m")
    steps: tuple[JsonValue, ...] = ()
    scale: bool = False
    tune: dict[str, Annotated[list[JsonValue], Field(min_length=1)]] = {}
    """Values to try for some parameters of `estimator`. Each fit takes those with the least squared error."""
    splits: Annotated[int, Field(ge=2, strict=True)] = 3

    def loaded(self, base: Path, key: str) -> Family:
        if not self.regressors:
            raise InputError(f"{key}.regressors: should not be empty.")
        *steps, (_, last) = self._pipeline(key).steps
        from sklearn.base import clone, is_regressor

        if not is_regressor(last):
            raise InputError(f"{key}.estimator: {self.estimator} is not a regressor. A transformer goes under steps.")
        for _, step in steps:
            if not hasattr(step, "transform"):
                raise InputError(f"{key}.steps: {type(step).__name__} is not a transformer.")
        for name, values in self.tune.items():
            for value in values:
                try:
                    trial = clone(last).set_params(**{name: value})
                except ValueError:
                    known = suggestion(name, last.get_params())
                    raise InputError(f"{key}.tune.{name}: {self.estimator} has no such parameter. {known}") from None
                check_values(trial, f"{key}.tune.{name}")
        return self

    def identity(self) -> Any:
        return [*super().identity(), _versions(self.model_dump_json())]

    def axes(self) -> tuple[Axis, ...]:
        return (WINDOW, SCHEME, FORM, REFIT_EVERY, INSANITY_FILTER, *regressor_axes(self.regressors))

    def inputs(self, panel: Panel, cell: Cell) -> tuple[str, ...]:
        least = (self.splits + 1) * (_gap(cell) + _FEWEST_ROWS_IN_A_SPLIT)
        splitting = self.tune or self.estimator.endswith("CV")
        if splitting and cell["window"] < least:
            raise Skip(f"tuning on {self.splits} splits at horizon {cell['horizon']} takes a window of {least} rows")
        return regression_inputs(self.regressors, panel, cell)

    def days_needed(self, cell: Cell) -> int:
        return warm_up(self.regressors) + days_to_learn(cell["window"], cell)

    def sharing(self, cell: Cell) -> Hashable:
        return fit_settings(cell, "insanity_filter", "guard")

    def cost(self, cells: Sequence[Cell]) -> float:
        cell, fits = cells[0], 1 + bool(self.tune) * self.splits * math.prod(map(len, self.tune.values()))
        rows = cell["window"] + 1500 * (cell["scheme"] == "expanding")
        seconds = 2e-3 if self.estimator.startswith("sklearn.linear_model") else 1e-2 + 5e-5 * rows
        return float(1e-5 + fits * seconds / (refit_interval(cell) * cell["origin_every"]))

    def forecast(self, job: Job) -> list[Forecasts]:
        from threadpoolctl import threadpool_limits

        panel, first = job.panel, earliest(job.cells)
        design = design_matrix(self.regressors, panel, first["form"], first.get("jumps"))
        sample = Sample.of(design.values, direct_target(panel, first, first["form"]), first)
        self._pipeline()  # a limit reaches only the libraries that are already loaded
        with threadpool_limits(1), warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            raw = self._predicted(job, first, sample, design.names, heard)
        for category, text in dict.fromkeys((warning.category, str(warning.message)) for warning in heard):
            warnings.warn(text, category, stacklevel=1)  # once, and not for each window
        return [self._repaired(job, cell, sample, raw) for cell in job.cells]

    def _predicted(
        self, job: Job, cell: Cell, sample: Sample, names: Sequence[str], heard: list[warnings.WarningMessage]
    ) -> Forecasts:
        from sklearn.exceptions import ConvergenceWarning

        form = cell["form"]
        if (stretch := sample.stretch(cell, job.span)) is None:
            return Forecasts.empty()
        origins, template = stretch.origins, made_repeatable(self._pipeline(), job.seed, self._splitter(cell))
        forecast, status = np.full(len(origins), np.nan), np.zeros(len(origins), np.int8)
        parameters: dict[str, Series] = {}
        for number in np.unique(stretch.fit):
            rows = stretch.rows[0 if stretch.expanding else number : number + stretch.window]
            served, before = slice(*np.searchsorted(stretch.fit, [number, number + 1])), len(heard)
            if np.ptp(sample.y[rows]) == 0:
                continue  # `repaired` gives it the constant
            fit = self._fitted(template, sample.x[rows], sample.y[rows], names, cell)
            predicted = np.ravel(fit.pipeline.predict(sample.x[origins[served]])).astype(float)
            forecast[served] = to_variance(predicted, form, fit.residual_variance) if form == "log" else predicted
            others = [warning for warning in heard[before:] if not issubclass(warning.category, ConvergenceWarning)]
            if len(others) < len(heard) - before:
                status[served], heard[before:] = Status.NOT_CONVERGED, others
            for name, value in fit.parameters.items():
                parameters.setdefault(name, np.full(len(origins), np.nan))[served] = value
        return Forecasts(origins, forecast, status, parameters=parameters)

    def _repaired(self, job: Job, cell: Cell, sample: Sample, raw: Forecasts) -> Forecasts:
        if (stretch := sample.stretch(cell, job.span)) is None:
            return Forecasts.empty()
        panel, form, origins = job.panel, cell["form"], stretch.origins
        own = raw.take(slice(len(raw) - len(origins), None))
        status = own.status.astype(np.int8)
        # A log is repaired as a variance, and a root before squaring hides its sign.
        for column in set(VARIANCES).intersection(self.inputs(panel, cell)) if form == "log" else ():
            status[panel[column][origins] <= 0] = Status.ZERO_IN_LOG
        targets = np.exp(sample.y) if form == "log" else sample.y
        forecast, status = repaired(own.forecast, status, targets, stretch, cell["insanity_filter"])
        variance = forecast if form == "log" else to_variance(forecast, form)
        return Forecasts(origins, variance, status, parameters=own.parameters)

    def _fitted(self, template: Any, x: Series, y: Series, names: Sequence[str], cell: Cell) -> _Fit:
        from sklearn.base import clone

        def configured(values: dict[str, Any]) -> Any:
            return clone(template).set_params(**{f"last__{name}": value for name, value in values.items()})

        def error(values: dict[str, Any], splits: Sequence[tuple[Any, Any]]) -> float:
            guesses = (configured(values).fit(x[past], y[past]).predict(x[next_]) for past, next_ in splits)
            misses = (np.ravel(guess) - y[next_] for guess, (_, next_) in zip(guesses, splits, strict=True))
            return float(np.nan_to_num(np.mean(np.concatenate(list(misses)) ** 2), nan=np.inf))

        chosen: dict[str, Any] = {}
        if self.tune:
            splits = list(self._splitter(cell).split(x))
            trials = [dict(zip(self.tune, values, strict=True)) for values in itertools.product(*self.tune.values())]
            chosen = min(trials, key=lambda values: error(values, splits))
        pipeline = configured(chosen).fit(x, y)
        coefficients = self._coefficients(pipeline, names)
        if cell["form"] != "log":
            variance = 0.0
        elif coefficients:
            variance = np.sum((np.ravel(pipeline.predict(x)) - y) ** 2) / max(len(y) - len(coefficients), 1)
        else:  # a flexible model's own residuals are too small, so the window's last quarter is held out
            cut = len(y) * 3 // 4
            variance = error(chosen, [(slice(max(cut - _gap(cell), cut // 2)), slice(cut, None))])
        numbers = {name: float(value) for name, value in chosen.items() if isinstance(value, int | float)}
        return _Fit(pipeline, coefficients | numbers, variance)

    def _coefficients(self, pipeline: Any, names: Sequence[str]) -> dict[str, float]:
        """In the regressors' own units, whether or not they were standardised."""
        last = pipeline[-1]
        if getattr(last, "coef_", None) is None:
            return {}
        slopes, const = np.ravel(last.coef_), float(np.ravel(getattr(last, "intercept_", 0))[0])
        if self.scale:
            slopes = slopes / pipeline["scale"].scale_
            const -= slopes @ pipeline["scale"].mean_
        for _, step in pipeline.steps[: len(self.steps)]:
            if not hasattr(step, "get_feature_names_out"):
                names = [f"x{number}" for number in range(len(slopes))]
                break
            names = step.get_feature_names_out(names)
        return {"const": const} | dict(zip(map(str, names), slopes, strict=True))

    def _pipeline(self, key: str = "") -> Any:
        last = built({"estimator": self.estimator, "params": self.params}, key)
        from sklearn.pipeline import Pipeline
        from sklearn.preprocessing import StandardScaler

        steps = [(f"step{number}", built(step, f"{key}.steps.{number}")) for number, step in enumerate(self.steps)]
        return Pipeline([*steps, *[("scale", StandardScaler())] * self.scale, ("last", last)])

    def _splitter(self, cell: Cell) -> Any:
        from sklearn.model_selection import TimeSeriesSplit

        return TimeSeriesSplit(self.splits, gap=_gap(cell))


def _gap(cell: Cell) -> int:
    """The rows before a split's first test row whose targets are not complete on its day."""
    return math.ceil(cell["horizon"] / cell["origin_every"]) - 1


@functools.cache
def _versions(definition: str) -> dict[str, str]:
    return library_versions(LearnedRegression.model_validate_json(definition)._pipeline())
