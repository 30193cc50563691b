"""Whether JAX can use a GPU here, and if not, why. Another process finds out, so this one touches no GPU."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from functools import cache
from typing import NamedTuple

_SECONDS_TO_ANSWER = 120
_LONGEST_CAUSE = 500

# JAX only logs a plugin's failure, such as a missing cuDNN, and then reports that it knows no CUDA.
_QUESTION = """
import json, logging
causes, count = [], 0
class Keep(logging.Handler):
    def emit(self, record):
        if record.levelno >= logging.WARNING and "plugin" in record.getMessage().lower():
            causes.append(str(record.exc_info[1]) if record.exc_info else record.getMessage())
logging.getLogger().addHandler(Keep())
try:
    import jax
    count = len(jax.devices("cuda"))
except Exception as error:
    causes.append(str(error))
print("\\n" + json.dumps([count, causes]))
"""


class Probe(NamedTuple):
    gpus: int
    reason: str | None = None
    """Why there is no GPU, and the way out, as whole sentences."""


def gpu_extra_installed() -> bool:
    """Whether JAX has its CUDA plugin, which shows that the user means to use a GPU."""
    return any(importlib.util.find_spec(f"jax_cuda{version}_plugin") for version in (12, 13))


@cache
def probe() -> Probe:
    if not gpu_extra_installed():
        return Probe(0, _without_plugin())
    platforms = os.environ.get("JAX_PLATFORMS")
    if platforms and not {"cuda", "gpu"} & set(platforms.split(",")):
        return Probe(0, _reason(f"JAX_PLATFORMS={platforms} leaves CUDA out", "Unset it"))
    environment = os.environ | {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    command = [sys.executable, "-c", _QUESTION]
    try:
        answer = subprocess.run(
            command, env=environment, capture_output=True, text=True, errors="replace", timeout=_SECONDS_TO_ANSWER
        )
    except subprocess.TimeoutExpired:
        return Probe(0, _reason(f"CUDA did not answer in {_SECONDS_TO_ANSWER:g} seconds", "Check the driver"))
    try:
        count, causes = json.loads(answer.stdout.splitlines()[-1])
    except (IndexError, TypeError, ValueError):
        last_words = "".join(f": {line}" for line in answer.stderr.strip().splitlines()[-1:])
        count, causes = 0, [f"starting CUDA ended the process with status {answer.returncode}{last_words}"]
    return Probe(count) if count else Probe(0, explained(causes[0] if causes else "Unknown backend"))


def explained(cause: str) -> str:
    """The reason to give for what JAX said when it was asked for a CUDA device."""
    if not gpu_extra_installed():
        return _without_plugin()
    if cause.startswith("Unknown backend") or "CUDA_ERROR_NO_DEVICE" in cause:
        hidden = os.environ.get("CUDA_VISIBLE_DEVICES")
        seen = "no NVIDIA GPU is visible" + ("" if hidden is None else f" with CUDA_VISIBLE_DEVICES={hidden!r}")
        return _reason(seen, "Check that nvidia-smi lists one (a container needs --gpus)")
    cause = " ".join(cause.split(" (you may need to uninstall")[0].split())[:_LONGEST_CAUSE].rstrip(".")
    mend = "Check that the driver supports JAX's version of CUDA and that the extra's libraries are all installed"
    return _reason(cause, mend)


def _without_plugin() -> str:
    where = "" if shutil.which("nvidia-smi") else " on a machine that has one"
    return _reason("its CUDA plugin is not installed", f'Install the extra{where} (pip install ".[gpu]" in a clone)')


def _reason(cause: str, way_out: str) -> str:
    stop = "" if cause.endswith("?") else "."
    return f"JAX finds no CUDA device: {cause}{stop} {way_out}, or set device=cpu."
