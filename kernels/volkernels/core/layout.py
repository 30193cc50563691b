"""How kernels spread their work over the device: deep and narrow on a CPU, wide on a GPU."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple


class Layout(NamedTuple):
    chains: int = 1
    """The least number of warm-started chains of windows to run side by side."""

    batch_bytes: int = 256 * 2**20
    """The memory that one batch of windows, days or draws may take."""

    twins: Callable[[str], Callable[..., Any] | None] | None = None
    """Finds, by its name, what this device runs in place of a function marked `replaceable`."""

    @property
    def wide(self) -> bool:
        """Whether the device is a GPU, or stands in for one."""
        return self.chains > 1

    def batch(self, bytes_per_item: int, most: int) -> int:
        """The number of items that fit one batch: a power of two, to keep compiled shapes few, or `most`."""
        fitting = max(1, self.batch_bytes // max(1, bytes_per_item))
        return max(1, min(most, 1 << (fitting.bit_length() - 1)))


_layout: ContextVar[Layout | None] = ContextVar("layout", default=None)


def current_layout() -> Layout:
    return _layout.get() or Layout()


@contextmanager
def using_layout(layout: Layout) -> Iterator[None]:
    token = _layout.set(layout)
    try:
        yield
    finally:
        _layout.reset(token)
