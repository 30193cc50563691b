"""A sweep's runs in MLflow. Each write first looks at what is there, so a repeated sweep completes its runs."""

import getpass
import hashlib
import json
import platform
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import psutil
from mlflow import MlflowClient
from mlflow.entities import Experiment, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository
from mlflow.utils.file_utils import local_file_uri_to_path

from volsweep.outputs import folder
from volsweep.tracking.artifacts import CellArtifacts
from volsweep.tracking.embedded import EndedRun, has_known_tables, insert_runs
from volsweep.tracking.location import sqlite_file
from volsweep.tracking.records import CELL, CONTENT, FAILURE, OWNER, PARENT, SWEEP, CellRecord, SweepRecord

_LONGEST_NAME = 250
_MOST_METRICS = 800


class _Known(NamedTuple):
    run_id: str
    artifacts: str
    content: str | None
    """A digest of what a finished run holds."""


class SweepRuns:
    def __init__(self, client: MlflowClient, sweep: SweepRecord) -> None:
        self._client, self._sweep, self._user = client, sweep, _user()
        experiment, database = self._open_experiment(), sqlite_file(sweep.uri)
        self._experiment, self._artifact_root = str(experiment.experiment_id), experiment.artifact_location.rstrip("/")
        local = database and self._artifact_root.startswith(("file:", "/")) and has_known_tables(database)
        self._embedded = database if local else None
        self._artifacts = CellArtifacts(sweep.forecasts, sweep.losses)
        self._end_abandoned()
        earlier = next(self._search(f"tags.`{SWEEP}` = '{sweep.digest}'"), None)
        tags = {SWEEP: sweep.digest, "mlflow.user": self._user, OWNER: _owner(psutil.Process())}
        name = f"{sweep.experiment[:200]} {time.strftime('%Y-%m-%d %H:%M')} {sweep.digest[:6]}"
        self._parent = (earlier or client.create_run(self._experiment, tags=tags, run_name=name)).info.run_id
        self._complete = earlier is not None and earlier.info.status == "FINISHED"
        if not self._complete:
            self._reopen(set(earlier.data.params) if earlier else set())
        children = self._search(f"tags.`{PARENT}` = '{self._parent}'") if earlier else ()
        self._children = {run.data.tags.get(CELL): _known(run) for run in children}

    def _open_experiment(self) -> Experiment:
        name = self._sweep.experiment
        if self._client.get_experiment_by_name(name) is None:
            database = sqlite_file(self._sweep.uri)
            place = database and (database.parent / "mlartifacts" / _digest(name)).as_uri()
            try:
                self._client.create_experiment(
                    name, place or None, {"mlflow.experimentKind": "custom_model_development"}
                )
            except MlflowException:
                if self._client.get_experiment_by_name(name) is None:  # or else another sweep made it just now
                    raise
        experiment = self._client.get_experiment_by_name(name)
        if experiment is None or experiment.lifecycle_stage != "active":
            raise MlflowException(f"the experiment {name} was deleted. Restore it, or give the study another name")
        return experiment

    def _search(self, condition: str) -> Iterator[Run]:
        token = None
        while True:
            page = self._client.search_runs([self._experiment], condition, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def _end_abandoned(self) -> None:
        """Runs whose writer was killed on this machine would otherwise run for ever."""
        running = list(self._search("attributes.status = 'RUNNING'"))
        abandoned = {run.info.run_id for run in running if _is_dead(run.data.tags.get(OWNER))}
        # Children first: were this cut short, the parent would still be found the next time.
        for run in sorted(running, key=lambda run: run.info.run_id in abandoned):
            if run.info.run_id in abandoned or run.data.tags.get(PARENT) in abandoned:
                self._client.set_terminated(run.info.run_id, "KILLED")

    def _reopen(self, logged: set[str]) -> None:
        self._client.set_tag(self._parent, OWNER, _owner(psutil.Process()))
        self._client.update_run(self._parent, "RUNNING")
        params = [Param(name, value) for name, value in self._sweep.params.items() if name not in logged]
        self._client.log_batch(self._parent, params=params)

    def log_cells(self, cells: Iterable[CellRecord]) -> None:
        fresh = []
        for cell in cells:
            content, known = _digest([cell.metrics, cell.failure]), self._children.get(cell.name)
            if known and known.content == content:
                continue
            if self._complete:
                self._complete = False
                self._reopen(set(self._sweep.params))
            tags = {PARENT: self._parent, CELL: cell.name, CONTENT: content, "mlflow.user": self._user}
            tags |= {FAILURE: cell.failure[:5000]} if cell.failure else {}
            cell = cell._replace(metrics=dict(list(cell.metrics.items())[:_MOST_METRICS]))
            if known or not self._embedded:
                self._log_through_client(cell, tags, known)
            else:
                fresh.append(self._ended_run(cell, tags))
        if fresh and self._embedded:
            insert_runs(self._embedded, fresh)

    def _ended_run(self, cell: CellRecord, tags: dict[str, str]) -> EndedRun:
        run_id = uuid.uuid4().hex
        artifacts = f"{self._artifact_root}/{run_id}/artifacts"
        if cell.part:
            self._artifacts.write(cell.name, cell.part, Path(local_file_uri_to_path(artifacts)))
        name, status = _run_name(cell.name), _status(cell)
        return EndedRun(run_id, name, self._user, self._experiment, artifacts, status, tags, cell.params, cell.metrics)

    def _log_through_client(self, cell: CellRecord, tags: dict[str, str], known: _Known | None) -> None:
        if known is None:
            known, tags = (
                _known(self._client.create_run(self._experiment, tags=tags, run_name=_run_name(cell.name))),
                {},
            )
        else:
            self._client.update_run(known.run_id, "RUNNING")
            if not cell.failure and FAILURE in self._client.get_run(known.run_id).data.tags:
                self._client.delete_tag(known.run_id, FAILURE)
        now = int(time.time() * 1000)
        self._client.log_batch(
            known.run_id,
            [Metric(name, value, now, 0) for name, value in cell.metrics.items()],
            [Param(name, value) for name, value in cell.params.items()],
            [RunTag(name, value) for name, value in tags.items()],
        )
        if cell.part:
            with tempfile.TemporaryDirectory() as scratch:
                self._artifacts.write(cell.name, cell.part, Path(scratch))
                get_artifact_repository(known.artifacts, self._sweep.uri).log_artifacts(scratch)
        self._client.set_terminated(known.run_id, _status(cell))

    def finish(self, out: Path, failed: bool) -> None:
        if self._complete and not failed:
            return
        for name in (folder.CONFIG, folder.LEADERBOARD, folder.MANIFEST, folder.REPORT):
            if (out / name).exists():
                self._client.log_artifact(self._parent, str(out / name))
        self._client.log_artifacts(self._parent, str(out / folder.TABLES), folder.TABLES)
        self._client.set_terminated(self._parent, "FAILED" if failed else "FINISHED")

    def abandon(self) -> None:
        if not self._complete:
            self._client.set_terminated(self._parent, "KILLED")


def _status(cell: CellRecord) -> str:
    return "FAILED" if cell.failure else "FINISHED"


def _known(run: Run) -> _Known:
    ended = run.info.status in ("FINISHED", "FAILED")
    return _Known(run.info.run_id, run.info.artifact_uri, run.data.tags.get(CONTENT) if ended else None)


def _digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]


def _run_name(cell: str) -> str:
    return cell if len(cell) <= _LONGEST_NAME else f"{cell[: _LONGEST_NAME - 17]} {_digest(cell)}"


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


def _owner(process: psutil.Process) -> str:
    return json.dumps([platform.node(), process.pid, round(process.create_time())])


def _is_dead(owner: str | None) -> bool:
    host, pid, born = json.loads(owner) if owner else (None, 0, 0)
    if host != platform.node():
        return False
    try:
        process = psutil.Process(pid)
        return abs(process.create_time() - born) > 5 or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
