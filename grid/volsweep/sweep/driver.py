"""One sweep from end to end: read, plan, fit, score, write, report and track."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from typing import Any

from volsweep.execution.evaluating import Evaluating, ScoredGroup
from volsweep.execution.fitting import Fitting
from volsweep.execution.launchers import launcher_for
from volsweep.execution.preparing import prepare_panels
from volsweep.execution.store import Store
from volsweep.execution.tasks import Launcher, TaskQueue
from volsweep.execution.work import attempt
from volsweep.foundation.errors import SweepError
from volsweep.foundation.versions import versions
from volsweep.models.cell import Cell
from volsweep.outputs.folder import Draft, check_folder, drafting
from volsweep.outputs.recording import Recorder
from volsweep.outputs.result import Result
from volsweep.report import write_report
from volsweep.study.plan import Plan, make_plan
from volsweep.study.resolved import resolved_config
from volsweep.study.schema import Study
from volsweep.sweep.progress import Progress
from volsweep.tracking.location import tracking_uri, without_password
from volsweep.tracking.tracker import Tracker, is_tracked


class Sweep:
    def __init__(self, study: Study, progress: bool = True) -> None:
        self.warnings: list[str] = []
        """What went wrong after the results were written."""
        self._study, self._shown = study, progress
        self._seconds: dict[str, float] = {}
        self._store = Store(study.store)
        self._uri = tracking_uri(study.config.tracking.uri) if study.config.tracking.kind == "mlflow" else None
        self._tracker: Tracker | None = None
        check_folder(study.out)

    def run(self) -> Result:
        with ExitStack() as stack:
            with launcher_for(self._study) as launcher:
                with self._timed("reading"):
                    plan = make_plan(self._study, prepare_panels(self._study, launcher))
                self._store.create()
                draft = stack.enter_context(drafting(self._study.out, lambda line: print(line, file=sys.stderr)))
                with self._timed("looking_up"):
                    self._fitting = Fitting(plan, self._store)
                    self._evaluating = Evaluating(self._fitting, self._store)
                    self._digest = self._evaluating.digest()
                if self._uri and not is_tracked(self._uri, self._study.config.name, self._digest):
                    self._tracker = stack.enter_context(closing(Tracker(self._uri, self._fitting, self._digest, draft)))
                cost = sum(piece.cost for piece in self._fitting.pieces)
                cost += sum(map(self._evaluating.cost, self._evaluating.groups)) if cost else 0
                self._progress = Progress(len(plan.cells), cost, self._shown)
                stack.callback(self._progress.close, finished=False)
                self._fit_and_score(plan, draft, launcher)
            result = self._publish(plan, draft, launcher)
            report = attempt(write_report, result)
            if self._tracker:
                failed = bool(len(result.tables["failures"])) or report is not None
                if problem := self._tracker.finish(failed, self._progress.tracked):
                    self.warnings.append(problem)
            self._progress.close(finished=True)
        if report is not None:
            raise SweepError(f"the results are in {result.out}, but the report failed: {report.cause}.")
        return result

    def _fit_and_score(self, plan: Plan, draft: Draft, launcher: Launcher) -> None:
        self._recorder = Recorder(plan, draft)
        in_grid, queue, started = set(plan.cells), TaskQueue(), time.monotonic()

        def on_cell(cell: Cell) -> None:
            self._seconds["fitting"] = time.monotonic() - started
            if cell in in_grid:
                self._progress.cell_done()
            self._evaluating.on_cell(cell)

        def on_group(group: ScoredGroup) -> None:
            tables = self._recorder.record(group)
            if self._tracker:
                self._tracker.log_group(group, tables)
            self._progress.scored(self._evaluating.cost(group))

        self._evaluating.start(queue, on_group)
        self._fitting.start(queue, on_cell, self._progress.fitted)
        launcher.drain(queue)
        self._seconds["fitting_and_scoring"] = time.monotonic() - started

    def _publish(self, plan: Plan, draft: Draft, launcher: Launcher) -> Result:
        self._recorder.finish(self._fitting)
        uri = self._uri and without_password(self._uri)
        # A URI that held a password cannot be rerun from the file, which is shared more widely than the password.
        config = resolved_config(self._study, draft.keep, uri if uri == self._uri else None)
        draft.publish(config, self._manifest(plan, launcher) | {"tracking_uri": uri})
        return Result(self._study.out)

    def _manifest(self, plan: Plan, launcher: Launcher) -> dict[str, Any]:
        study, fitting = self._study, self._fitting
        reused, failed = (sum(cell in among for cell in plan.cells) for among in (fitting.stored, fitting.failures))
        extended = sum(cell in fitting.extended and cell not in fitting.failures for cell in plan.cells)
        damaged = [f"{path} was damaged, and its work was done again." for path in sorted(self._store.damaged)]
        seconds = self._seconds | {"starting_workers": launcher.starting, "compiling_on_workers": launcher.compiling}
        return {
            "name": study.config.name,
            "target": study.config.target,
            "sweep": self._digest,
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "scoring": study.scoring.model_dump(mode="json"),
            "axes": self._recorder.axes,
            "models": {name: study.grid.catalogue[name].about for name in study.grid.values},
            "cells": {
                "planned": len(plan.cells),
                "fitted": len(plan.cells) - reused - extended - failed,
                "extended": extended,
                "reused": reused,
                "failed": failed,
                "skipped": len(plan.skipped),
            },
            "origins_fitted": fitting.origins_fitted,
            "data": [
                {"asset": asset, "interval": interval, "hash": fitting.shelves[panel].digest}
                for (asset, interval), panel in plan.panels.items()
            ],
            "notes": launcher.notes + damaged + plan.notes(),
            "launcher": study.config.launcher.kind,
            "workers": launcher.workers,
            "seconds": {stage: round(value, 3) for stage, value in seconds.items()},
            "versions": versions(),
        }

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._seconds[stage] = time.monotonic() - started
