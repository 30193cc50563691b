"""VaR and ES from one joint regression (Dimitriadis and Bayer 2019)."""

from collections.abc import Hashable, Sequence

from volkernels.regression.joint_regression import rolling_joint_regression
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job
from volsweep.models.regression.tail import Sample, TailRegression, sample_settings
from volsweep.models.rules.tail import Tail, tail_forecasts
from volsweep.models.windows import earliest, refit_interval


class JointRegression(TailRegression):
    def sharing(self, cell: Cell) -> Hashable:
        return cell["quantile"], sample_settings(cell)

    def cost(self, cells: Sequence[Cell]) -> float:
        cell = earliest(cells)
        # Expanding windows are taken to grow for a dozen years. Fits that lie apart take more steps.
        rows = cell["window"] + (1500 if cell["scheme"] == "expanding" else 0)
        return float((5e-6 + 1.3e-8 * rows) / refit_interval(cell) ** 0.6)

    def forecast(self, job: Job) -> list[Forecasts]:
        def left_tails(span: range) -> list[Forecasts]:
            sample = self.sample(job.panel, earliest(job.cells), span)
            if sample is None:
                return [Forecasts.empty()] * len(job.cells)
            left = {each: _left_tail(sample, Tail.of(each)) for each in {cell["quantile"] for cell in job.cells}}
            return [left[cell["quantile"]].take(sample.windows.origins_of(cell)) for cell in job.cells]

        return tail_forecasts(job, left_tails)


def _left_tail(sample: Sample, tail: Tail) -> Forecasts:
    fits = rolling_joint_regression(sample.x, tail.sign * sample.y, tail.level, sample.bounds, caps=sample.caps)
    var, es, status = sample.predict(fits.var), sample.predict(fits.es), fits.status[sample.windows.fit]
    named = sample.named(tail.sign * fits.var, "var_") | sample.named(tail.sign * fits.es, "es_")
    return Forecasts(sample.windows.origins, var, status, es, parameters=named)
