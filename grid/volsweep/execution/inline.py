"""The launcher that runs every task in the calling process."""

from volsweep.devices.opening import Device, DeviceError, count_gpus, open_cpu, open_gpu
from volsweep.execution.tasks import Launcher, TaskQueue
from volsweep.foundation.errors import InputError
from volsweep.study.schema import DeviceSettings


class InlineLauncher(Launcher):
    def __init__(self, device: DeviceSettings) -> None:
        super().__init__()
        self._settings = device
        self._device: Device | None = None

    def drain(self, queue: TaskQueue) -> None:
        while queue:
            self._device = self._device or self._open()
            task = queue.pop()
            panel = () if task.panel is None else (task.panel,)
            with self._device.in_use():
                result = task.function(*panel, *task.arguments())
            task.done(result)

    def _open(self) -> Device:
        if self._settings.kind != "cpu" and count_gpus():
            try:
                return open_gpu()
            except DeviceError as error:
                if self._settings.kind == "gpu":
                    raise InputError(f"device: {error}") from None
                self.notes.append(f"The GPU was not used: {error}")
        return open_cpu()

    def close(self) -> None:
        self._device = None
