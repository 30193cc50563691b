"""A sweep's parent run. Each write first looks at what is there, so a repeated sweep completes its runs."""

import getpass
import json
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from mlflow import MlflowClient
from mlflow.entities import Experiment, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException
from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository
from sqlalchemy import Engine

from volsweep.foundation.errors import InputError
from volsweep.foundation.files import write_atomically
from volsweep.outputs import folder
from volsweep.storage.leases import is_alive, process_mark
from volsweep.storage.locations import Location, files_in, for_each
from volsweep.tracking.children import Children, short_digest
from volsweep.tracking.location import check_artifact_client, sqlite_file
from volsweep.tracking.records import OWNER, PARENT, SWEEP, CellRecord, SweepRecord

_PARENT_FILES = (folder.CONFIG, folder.LEADERBOARD, folder.MANIFEST, folder.REPORT, folder.DEPLOY)


class SweepRuns:
    def __init__(self, client: MlflowClient, engine: Engine | None, sweep: SweepRecord) -> None:
        self._client, self._sweep = client, sweep
        experiment, user = self._open_experiment(), {"mlflow.user": _user()}
        self._experiment = str(experiment.experiment_id)
        _check_artifacts(experiment.artifact_location, sweep.uri)
        self._end_abandoned()
        earlier = next(self._search(f"tags.`{SWEEP}` = '{sweep.digest}'"), None)
        tags = {SWEEP: sweep.digest, OWNER: json.dumps(process_mark())} | user
        name = f"{sweep.experiment[:200]} {time.strftime('%Y-%m-%d %H:%M')} {sweep.digest[:6]}"
        self._parent = (earlier or client.create_run(self._experiment, int(1000 * sweep.began), tags, name)).info.run_id
        self._complete = earlier is not None and earlier.info.status == "FINISHED"
        if not self._complete:
            self._reopen(set(earlier.data.params) if earlier else set())
        children = self._search(f"tags.`{PARENT}` = '{self._parent}'") if earlier else ()
        self._children = Children(client, engine, experiment, {PARENT: self._parent} | user, children)

    def _open_experiment(self) -> Experiment:
        name, root = self._sweep.experiment, self._sweep.artifacts
        if self._client.get_experiment_by_name(name) is None:
            if root:
                _check_artifacts(root, self._sweep.uri)  # an experiment's place cannot be changed later
            elif database := sqlite_file(self._sweep.uri):
                root = (database.parent / "mlartifacts").as_uri()
            place, tags = root and f"{root}/{short_digest(name)}", {"mlflow.experimentKind": "custom_model_development"}
            try:
                self._client.create_experiment(name, place, tags)
            except MlflowException:
                if self._client.get_experiment_by_name(name) is None:  # or else another sweep made it just now
                    raise
        experiment = self._client.get_experiment_by_name(name)
        if experiment is None or experiment.lifecycle_stage != "active":
            raise MlflowException(f"the experiment {name} was deleted. Restore it, or give the study another name")
        if root and self._sweep.artifacts and not experiment.artifact_location.startswith(root):
            raise InputError(
                f"tracking.artifacts: the experiment {name} keeps its artifacts in {experiment.artifact_location}, "
                "and MLflow cannot move them. Leave the key out, or give the study another name."
            )
        return experiment

    def _search(self, condition: str) -> Iterator[Run]:
        token = None
        while True:
            page = self._client.search_runs([self._experiment], condition, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def _end_abandoned(self, own: str | None = None) -> None:
        """Runs whose writer was killed on this machine would otherwise run for ever, and so would `own`."""
        running = list(self._search("attributes.status = 'RUNNING'"))
        owners = {run.info.run_id: json.loads(run.data.tags.get(OWNER, "null")) for run in running}
        abandoned = {
            run_id for run_id, owner in owners.items() if run_id == own or (owner and is_alive(owner) is False)
        }
        # Children first: were this cut short, the parent would still be found the next time.
        for run in sorted(running, key=lambda run: run.info.run_id in abandoned):
            if run.info.run_id in abandoned or run.data.tags.get(PARENT) in abandoned:
                self._client.set_terminated(run.info.run_id, "KILLED")

    def _reopen(self, logged: set[str]) -> None:
        self._client.set_tag(self._parent, OWNER, json.dumps(process_mark()))
        self._client.update_run(self._parent, "RUNNING")
        params = [Param(name, value) for name, value in self._sweep.params.items() if name not in logged]
        self._client.log_batch(self._parent, params=params)

    def log_cells(self, cells: Iterable[CellRecord]) -> None:
        if lacking := self._children.lacking(cells):
            if self._complete:
                self._complete = False
                self._reopen(set(self._sweep.params))
            self._children.log(lacking)

    def finish(self, out: Location, failed: bool, tags: Mapping[str, str], metrics: Mapping[str, float]) -> None:
        if self._complete and not failed:
            return
        now = int(time.time() * 1000)
        numbers = [Metric(name, value, now, 0) for name, value in metrics.items()]
        self._client.log_batch(self._parent, numbers, tags=[RunTag(name, text[:5000]) for name, text in tags.items()])
        with tempfile.TemporaryDirectory() as scratch:
            local = out if isinstance(out, Path) else _downloaded(out, Path(scratch))
            for name in _PARENT_FILES:
                if (local / name).exists():
                    self._client.log_artifact(self._parent, str(local / name))
            self._client.log_artifacts(self._parent, str(local / folder.TABLES), folder.TABLES)
        self._client.set_terminated(self._parent, "FAILED" if failed else "FINISHED")

    def abandon(self) -> None:
        """Leave no run of this sweep RUNNING."""
        self._children.stop()
        if not self._complete:
            self._end_abandoned(self._parent)


def _check_artifacts(place: str, uri: str) -> None:
    """An object store's client and keys are tried before any run is made, since running again would not mend them."""
    check_artifact_client(place)
    if place.startswith("s3:"):
        try:
            get_artifact_repository(place, uri).list_artifacts()
        except Exception as error:
            if "Connect" in type(error).__name__:  # it is away, and may come back
                raise
            raise InputError(
                f"tracking: MLflow's artifacts go to {place}, which cannot be used: {str(error).rstrip('.')}. "
                "Make the bucket, and check AWS_ENDPOINT_URL, AWS_REGION and the keys."
            ) from None


def _downloaded(out: Location, target: Path) -> Path:
    names = [name for name in files_in(out) if name in _PARENT_FILES]
    names += [f"{folder.TABLES}/{name}" for name in files_in(out / folder.TABLES, deep=True)]
    for_each(out, lambda name: write_atomically(target / name, (out / name).read_bytes()), names)
    return target


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"
