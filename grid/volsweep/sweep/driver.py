"""One sweep from end to end: read, plan, hand out blocks, gather their rows, report and track."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import UTC, datetime
from typing import Any

from volsweep.devices.opening import count_gpus, why_no_gpu
from volsweep.execution.blocks import blocks_of, expected_workers
from volsweep.execution.distributed.launcher import RayLauncher
from volsweep.execution.flows import Flows
from volsweep.execution.inventory import Inventory
from volsweep.execution.launchers import InlineLauncher, Launcher
from volsweep.execution.orders import Places, attempt
from volsweep.execution.preparing import prepare_panels
from volsweep.execution.working import stored_conclusion
from volsweep.foundation.errors import InputError, SweepError
from volsweep.foundation.versions import versions
from volsweep.outputs.drafts import Draft, check_folder, drafting
from volsweep.outputs.result import Result
from volsweep.outputs.tables import sweep_tables
from volsweep.report import write_report
from volsweep.report.headline import headline
from volsweep.storage.keys import digest
from volsweep.storage.store import Store
from volsweep.study.plan import make_plan
from volsweep.study.resolved import resolved_config
from volsweep.study.schema import Study
from volsweep.sweep.ledger import Ledger
from volsweep.sweep.progress import Progress
from volsweep.tracking.launching import dismiss
from volsweep.tracking.location import artifact_root, check_database_driver, tracking_uri, without_password
from volsweep.tracking.records import SweepRecord
from volsweep.tracking.tracker import Tracker, is_tracked, sweep_params


def launcher_for(study: Study) -> Launcher:
    settings, device = study.config.launcher, study.config.device
    if device.kind == "gpu" and settings.kind != "cluster" and not count_gpus():
        raise InputError(f"device: {why_no_gpu()}")
    if settings.kind == "inline":
        return InlineLauncher(device.kind)
    return RayLauncher(settings, device, study.compilations)


class Sweep:
    def __init__(self, study: Study, progress: bool = True) -> None:
        self.warnings: list[str] = []
        """What went wrong after the results were written."""
        self._study, self._shown, self._began = study, progress, time.time()
        self._seconds: dict[str, float] = {}
        self._store = Store(study.store)
        tracking = study.config.tracking
        self._uri = tracking_uri(tracking.uri) if tracking.kind == "mlflow" else None
        self._artifacts = artifact_root(tracking.artifacts) if self._uri else None
        check_database_driver(self._uri)
        check_folder(study.out)

    def run(self, begun: Launcher | None = None) -> Result:
        """`begun` is the study's launcher, if the caller has started it."""
        study = self._study
        with ExitStack() as stack:
            launcher = stack.enter_context(closing(begun or launcher_for(study)))
            with self._timed("reading"):
                plan = make_plan(study, prepare_panels(study, launcher))
            draft = stack.enter_context(drafting(study.out, lambda line: print(line, file=sys.stderr)))
            with self._timed("looking_up"):
                inventory = Inventory(plan, self._store)
                store = stack.enter_context(self._store.in_use(inventory.shelves.values()))
                ledger, gatherings = Ledger(inventory), []
                for gathering in inventory.gatherings:
                    found, account = stored_conclusion(study.store, gathering)
                    ledger.add(account)
                    gatherings += [] if found else [gathering]
            # A sweep with nothing to compute only copies from the store, which is done before Ray could start.
            workers = launcher if gatherings or not inventory.is_complete() else InlineLauncher("cpu")
            workers.start()
            tracker = self._tracker(inventory, stack)
            dismiss()
            places = Places(store, draft.site, study.config.tracking.children if tracker else "none")
            blocks, grain = blocks_of(inventory, expected_workers(study.config.launcher))
            cost = sum(block.cost for block in blocks) if workers is launcher else 0
            progress = Progress(len(plan.cells), cost, self._shown)
            stack.callback(progress.close, finished=False)

            with self._timed("fitting_and_scoring"):
                started, flows = time.monotonic(), Flows(inventory, places, grain, gatherings, ledger.failures)
                for task, account in workers.run(map(flows.of, blocks)):
                    ledger.add(account)
                    if tracker and account.bundles:
                        tracker.log(account.bundles)
                    if account.origins_fitted or "fitting" not in self._seconds:
                        self._seconds["fitting"] = time.monotonic() - started
                    progress.paid(task.cost, account.cells)
            launcher.close()

            result = self._publish(inventory, ledger, draft, launcher)
            report = attempt(write_report, result)
            if tracker:
                failed = bool(len(result.tables["failures"])) or report is not None
                if problem := tracker.finish(
                    study.out, failed, headline(result) if report is None else ({}, {}), progress.tracked
                ):
                    self.warnings.append(problem)
            progress.close(finished=True)
        if report is not None:
            raise SweepError(f"the results are in {result.out}, but the report failed: {report.cause}.")
        return result

    def _tracker(self, inventory: Inventory, stack: ExitStack) -> Tracker | None:
        if not self._uri:
            return None
        config, known_by = self._study.config, inventory.digest()
        known_by = known_by if config.tracking.children == "all" else digest(known_by, config.tracking.children)
        params = sweep_params(inventory.plan, inventory.data())
        record = SweepRecord(self._uri, self._artifacts, config.name, known_by, params, self._began)
        if is_tracked(record):
            return None
        tracker = stack.enter_context(closing(Tracker(record)))
        tracker.check()
        return tracker

    def _publish(self, inventory: Inventory, ledger: Ledger, draft: Draft, launcher: Launcher) -> Result:
        study, plan = self._study, inventory.plan
        uri = self._uri and without_password(self._uri)
        # A URI that held a password cannot be rerun from the file, which is shared more widely than the password.
        config = resolved_config(study, draft.keep, uri if uri == self._uri else None, self._artifacts)
        manifest: dict[str, Any] = {
            "name": study.config.name,
            "target": study.config.target,
            "sweep": inventory.digest(),
            "finished": datetime.now(UTC).isoformat(timespec="seconds"),
            "scoring": study.scoring.model_dump(mode="json"),
            "parameters": study.config.parameters,
            "axes": list(inventory.terms.columns.axes),
            "models": {name: study.grid.catalogue[name].about for name in study.grid.values},
            "cells": ledger.counts(),
            "origins_fitted": ledger.origins_fitted,
            "data": inventory.data(),
            "notes": [*launcher.notes, *ledger.notes(), *plan.notes()],
            "launcher": study.config.launcher.kind,
            "workers": launcher.workers,
            "seconds": {stage: round(value, 3) for stage, value in (self._seconds | launcher.seconds).items()},
            "versions": versions(),
            "tracking_uri": uri,
        }
        tables = sweep_tables(plan, inventory.terms.columns, ledger.tables, ledger.failures)
        ledger.tables.clear()
        draft.publish(tables, config, ledger.store_files(), manifest)
        return Result(study.out)

    @contextmanager
    def _timed(self, stage: str) -> Iterator[None]:
        started = time.monotonic()
        yield
        self._seconds[stage] = time.monotonic() - started
