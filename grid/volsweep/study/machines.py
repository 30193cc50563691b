"""The keys of a study that say where it runs. They import little, so that Ray can start before the models load."""

from typing import Literal

from pydantic import Field

from volsweep.foundation.settings import Settings
from volsweep.models.axes import Count


class LauncherSettings(Settings):
    kind: Literal["ray", "inline", "cluster"]
    workers: Count | None = None
    address: str | None = None
    token_file: str | None = None
    wait: float = Field(300, gt=0)


class DeviceSettings(Settings):
    kind: Literal["auto", "cpu", "gpu"]
    gpus_per_worker: float = Field(1, ge=0.05, le=1)
