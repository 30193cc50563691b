"""The driver's side of tracking. Another process writes while cells are fitted, and never holds them up."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from volsweep.foundation.errors import InputError
from volsweep.foundation.versions import versions
from volsweep.storage.locations import Location
from volsweep.study.plan import Plan
from volsweep.tracking.bulk import holds_finished_sweep
from volsweep.tracking.launching import writer_process
from volsweep.tracking.location import sqlite_file, without_password
from volsweep.tracking.records import SweepRecord, metric_name

_MOST_DATA_PARAMS = 50


def is_tracked(sweep: SweepRecord) -> bool:
    """Whether the sweep is known to be in MLflow in full. Only an embedded store can say so at no cost."""
    database = sqlite_file(sweep.uri)
    return database is not None and holds_finished_sweep(database, sweep.experiment, sweep.digest)


class Tracker:
    def __init__(self, sweep: SweepRecord) -> None:
        self._sweep, self._cause = sweep, ""
        self._writer = writer_process()
        self._writer.channel.send(sweep)

    def check(self) -> None:
        """Raise what no rerun would mend. The embedded default needs nothing, and so is not waited for."""
        if self._sweep.artifacts or not sqlite_file(self._sweep.uri):
            match self._writer.channel.receive():
                case ("refused", cause):
                    raise InputError(cause)
                case ("failed", cause):
                    self._cause = cause

    def log(self, bundles: Sequence[Location]) -> None:
        self._writer.channel.send("bundles", bundles)

    def finish(
        self,
        out: Location,
        failed: bool,
        headline: tuple[Mapping[str, str], Mapping[str, float]],
        on_progress: Callable[[int], None],
    ) -> str | None:
        """Wait until MLflow has everything. Returns what went wrong, if anything did."""
        self._writer.channel.send("finish", out, failed, *headline)
        while (message := self._writer.channel.receive()) is not None and message[0] in ("ready", "progress"):
            on_progress(message[1])
        if message is not None and message[0] == "finished":
            return None
        cause = message[1] if message else self._cause or self._writer.last_words()
        return (
            f"MLflow at {without_password(self._sweep.uri)} lacks some of this sweep: {cause} The results are written. "
            f"{'Then run' if message and message[0] == 'refused' else 'Run'} the same command again, "
            "and tracking catches up without refitting."
        )

    def close(self) -> None:
        self._writer.stop(seconds=10)


def sweep_params(plan: Plan, data: Sequence[Mapping[str, Any]]) -> dict[str, str]:
    """`data` has each panel's asset and hash."""
    study = plan.study
    params: dict[str, Any] = {"target": study.config.target, "seed": study.config.seed, "cells": len(plan.cells)}
    params |= {f"grid.{metric_name(axis)}": values for axis, values in study.config.grid.items()}
    params |= {"evaluate.losses": list(study.scoring.losses), "evaluate.scale": study.scoring.scale}
    params |= {f"version.{name}": version for name, version in versions().items()}
    # An asset's name may be no legal key, so it stands in the value. `run.json` among the artifacts lists them all.
    for number, panel in enumerate(data[:_MOST_DATA_PARAMS]):
        params[f"data_hash.{number}"] = f"{panel['asset']}: {panel['hash']}"
    return {name: str(value)[:6000] for name, value in params.items()}
