"""volsweep run"""

import os
import sys
import time
from collections.abc import Sequence

from volsweep.commands.summary import summary
from volsweep.commands.text import show
from volsweep.devices.opening import keep_compilations
from volsweep.study.schema import load_study
from volsweep.sweep.driver import Sweep


def main(study: str, overrides: Sequence[str]) -> bool:
    started = time.monotonic()
    if "=" in study and not os.path.isfile(study):  # no study was named, so this is the first override
        study, overrides = "demo", [study, *overrides]
    loaded = load_study(study, overrides)
    if loaded.config.launcher.kind == "inline":
        keep_compilations(loaded.compilations)
    sweep = Sweep(loaded)
    result = sweep.run()
    show(summary(result, time.monotonic() - started))
    failures = result.tables["failures"]
    for warning in sweep.warnings:
        print(f"volsweep: {warning}", file=sys.stderr)
    if len(failures):
        print(f"volsweep: {len(failures):,} failed. The same command tries only those again.", file=sys.stderr)
    return not len(failures)
