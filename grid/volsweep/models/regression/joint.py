"""VaR and ES from one joint regression (Dimitriadis and Bayer 2019)."""

from collections.abc import Hashable, Sequence

from volkernels.regression.joint_regression import rolling_joint_regression
from volsweep.models.cell import Cell, Forecasts
from volsweep.models.family import Job
from volsweep.models.regression.tail import Sample, TailRegression
from volsweep.models.rules.tail import Tail, tail_forecasts


class JointRegression(TailRegression):
    def sharing(self, cell: Cell) -> Hashable:
        return cell.without("plausibility")

    def cost(self, cells: Sequence[Cell]) -> float:
        cell = cells[0]
        # An expanding window is about twice its first size on average, and fits that lie apart take more steps.
        rows = cell["window"] * (2 if cell["scheme"] == "expanding" else 1)
        return float((1e-5 + 3e-8 * rows) / cell["refit_every"] ** 0.6)

    def forecast(self, job: Job) -> list[Forecasts]:
        def left_tails(span: range) -> list[Forecasts]:
            sample = self.sample(job.panel, job.cells[0], span)
            left = Forecasts.empty() if sample is None else _left_tail(sample, Tail.of(job.cells[0]["quantile"]))
            return [left] * len(job.cells)

        return tail_forecasts(job, left_tails)


def _left_tail(sample: Sample, tail: Tail) -> Forecasts:
    fits = rolling_joint_regression(sample.x, tail.sign * sample.y, tail.level, sample.bounds, caps=sample.caps)
    status = fits.status[sample.windows.fit]
    return Forecasts(sample.windows.origins, sample.predict(fits.var), status, sample.predict(fits.es))
