"""What the driver asks of the relay."""

from collections.abc import Mapping
from typing import NamedTuple
from urllib.parse import urlsplit

from volsweep.foundation.errors import InputError

ATTEMPTS = 3
"""How often a task may bring down its worker."""
_MUST_MATCH = ("volsweep", "code", "jax", "numpy", "scipy", "pandas")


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


def check_versions(node: str, theirs: Mapping[str, str], ours: Mapping[str, str]) -> None:
    if not theirs:
        raise InputError(f"launcher: volsweep is not installed on the node {node}. Install {ours['volsweep']}.")
    if differing := [name for name in _MUST_MATCH if theirs.get(name) != ours[name]]:
        found = ", ".join(f"{name} is {theirs.get(name)} there and {ours[name]} here" for name in differing)
        raise InputError(f"launcher: version mismatch on the node {node}: {found}. Install the same on both.")
