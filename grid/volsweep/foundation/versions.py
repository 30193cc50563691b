"""What is installed here."""

import hashlib
import importlib.metadata
import importlib.util
import platform
from functools import cache
from pathlib import Path

_LIBRARIES = ("volsweep", "jax", "numpy", "scipy", "pandas", "statsmodels", "arch", "ray", "mlflow", "hydra-core")


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for library in _LIBRARIES:
        try:
            found[library] = importlib.metadata.version(library)
        except importlib.metadata.PackageNotFoundError:
            found[library] = "none"
    return found | {"code": source_digest()}


@cache
def source_digest() -> str:
    """A digest of this installation's code, which tells apart two builds of one version."""
    hashed = hashlib.sha256()
    for package in ("volsweep", "volkernels"):
        spec = importlib.util.find_spec(package)
        for path in sorted(Path(str(spec.origin)).parent.rglob("*")) if spec else ():
            if path.suffix in (".py", ".cu", ".cuh"):
                hashed.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return hashed.hexdigest()[:16]
