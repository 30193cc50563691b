"""volsweep run"""

import os
import sys
import time
from collections.abc import Sequence
from contextlib import closing

from volsweep.execution.launchers import Launcher
from volsweep.sweep.ahead import launcher_ahead


def main(study: str, overrides: Sequence[str], eager: bool = False) -> bool:
    """With `eager`, Ray may start before the study has been checked."""
    started = time.monotonic()
    if "=" in study and not os.path.isfile(study):  # no study was named, so this is the first override
        study, overrides = "demo", [study, *overrides]
    if not (launcher := launcher_ahead(study, overrides) if eager else None):
        return _run(study, overrides, None, started)
    with closing(launcher):
        launcher.start()
        return _run(study, overrides, launcher, started)


def _run(study: str, overrides: Sequence[str], launcher: Launcher | None, started: float) -> bool:
    from volsweep.commands.summary import summary
    from volsweep.commands.text import show
    from volsweep.devices.compilations import keep_compilations
    from volsweep.study.schema import load_study
    from volsweep.sweep.driver import Sweep

    loaded = load_study(study, overrides)
    if loaded.config.launcher.kind == "inline":
        keep_compilations(loaded.compilations)
    sweep = Sweep(loaded)
    result = sweep.run(launcher)
    show(summary(result, time.monotonic() - started))
    failures = result.tables["failures"]
    for warning in sweep.warnings:
        print(f"volsweep: {warning}", file=sys.stderr)
    if len(failures):
        print(f"volsweep: {len(failures):,} failed. The same command tries only those again.", file=sys.stderr)
    return not len(failures)
