"""Start Ray while a command still imports its models and reads its data, where there is work for it."""

import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from volsweep.data.reading.paths import SYMBOL, find_files
from volsweep.execution.distributed.launcher import RayLauncher
from volsweep.foundation.errors import InputError
from volsweep.foundation.settings import validated
from volsweep.storage.leases import SWEEPS
from volsweep.storage.locations import located
from volsweep.study.compose import compose_study
from volsweep.study.machines import DeviceSettings, LauncherSettings
from volsweep.study.paths import named_files


def launcher_ahead(study: str, overrides: Sequence[str]) -> RayLauncher | None:
    """The private instance's launcher, if the store is new or the data are. Mistakes are left to `load_study`."""
    with suppress(InputError, OSError):
        tree, base, _ = compose_study(study, overrides)
        settings, device = (
            validated(LauncherSettings, tree.get("launcher")),
            validated(DeviceSettings, tree.get("device")),
        )
        store = located(str(tree.get("store")), "store")
        if settings.kind == "ray" and device.kind != "gpu" and isinstance(store, Path):
            new = not store.exists() or _written_since((store / SWEEPS).stat().st_mtime, tree, base)
            return RayLauncher(settings, device, store / "compiled") if new else None
    return None


def _written_since(last_sweep: float, tree: dict[str, Any], base: Path) -> bool:
    """Whether any of the study's files has been, as on a daily rerun."""
    files = (file for named in named_files(tree) for file in find_files(named.text.replace(SYMBOL, "*"), base))
    return any(last_sweep < file.stat().st_mtime <= time.time() for file in files)
