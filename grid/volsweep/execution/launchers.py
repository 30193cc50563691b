"""The launcher that a study asks for."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from volsweep.devices.opening import NO_GPU, count_gpus
from volsweep.execution.distributed.launcher import RayLauncher
from volsweep.execution.inline import InlineLauncher
from volsweep.execution.tasks import Launcher
from volsweep.foundation.errors import InputError
from volsweep.study.schema import Study


@contextmanager
def launcher_for(study: Study) -> Iterator[Launcher]:
    settings, device = study.config.launcher, study.config.device
    if device.kind == "gpu" and settings.kind != "cluster" and not count_gpus():
        raise InputError(f"device: {NO_GPU}")
    inline = settings.kind == "inline"
    with closing(InlineLauncher(device) if inline else RayLauncher(settings, device, study.compilations)) as launcher:
        yield launcher
