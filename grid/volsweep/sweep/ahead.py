"""Start Ray while a command still imports its models and reads its data, where Ray is sure to be needed."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from volsweep.execution.distributed.launcher import RayLauncher
from volsweep.foundation.errors import InputError
from volsweep.foundation.settings import validated
from volsweep.storage.locations import located
from volsweep.study.compose import compose_study
from volsweep.study.machines import DeviceSettings, LauncherSettings


def launcher_ahead(study: str, overrides: Sequence[str]) -> RayLauncher | None:
    """The private instance's launcher, if the store is yet to be made. Mistakes are left to `load_study`."""
    with suppress(InputError, OSError):
        tree = compose_study(study, overrides).tree
        settings, device = (
            validated(LauncherSettings, tree.get("launcher")),
            validated(DeviceSettings, tree.get("device")),
        )
        store = located(str(tree.get("store")), "store")
        if settings.kind == "ray" and device.kind != "gpu" and isinstance(store, Path) and not store.exists():
            return RayLauncher(settings, device, store / "compiled")
    return None
