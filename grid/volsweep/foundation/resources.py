"""Where the shipped configuration and studies are."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


def _shipped(name: str) -> Path:
    """A wheel carries the folder inside the package; an editable install leaves it at the top of the checkout."""
    return _PACKAGE / name if (_PACKAGE / name).is_dir() else _PACKAGE.parents[1] / name


CONF = _shipped("conf")
EXPERIMENTS = _shipped("experiments")


def shipped_studies() -> list[str]:
    return sorted(path.stem for path in EXPERIMENTS.glob("*.yaml"))
