"""What the driver asks of the relay."""

from typing import NamedTuple
from urllib.parse import urlsplit


class Request(NamedTuple):
    address: str | None
    """None for a private instance."""
    home: str | None
    """A private instance's folder, which goes when the instance does."""
    workers: int | None
    device: str
    gpus_per_worker: float
    local_gpus: int
    wait: float
    compilations: str | None
    """Where workers keep compiled kernels."""
    versions: dict[str, str]


def host_and_port(address: str) -> tuple[str, int] | None:
    try:
        parts = urlsplit("//" + address.removeprefix("ray://"))
        return (parts.hostname, parts.port) if parts.hostname and parts.port else None
    except ValueError:
        return None
