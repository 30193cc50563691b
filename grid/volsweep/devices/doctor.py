"""What `volsweep doctor` reports: versions, devices, and whether their kernels give the right answers."""

import platform
from importlib import metadata

import numpy as np
import psutil

from volkernels.gpu.checking import Check, difference
from volkernels.regression.least_squares import rolling_least_squares
from volsweep.devices.opening import DeviceError, check_gpu, count_gpus, open_cpu, unchecked_gpu, why_no_gpu

_PACKAGES = ("volsweep", "jax", "jaxlib", "numpy", "scipy", "pandas", "polars", "ray", "mlflow", "hydra-core")
_GPU_PACKAGES = ("jax-cuda13-plugin", "jax-cuda12-plugin", "cupy-cuda13x", "cupy-cuda12x", "cupy")

Findings = tuple[list[str], bool]


def diagnose() -> Findings:
    """The lines to print, and whether all is well. A machine without a GPU is well."""
    # The GPU comes first, since its memory settings must precede JAX's start.
    gpu, gpu_well = _gpu()
    cpu, cpu_well = _cpu()
    return [*_versions(), "", *cpu, "", *gpu], cpu_well and gpu_well


def _versions() -> list[str]:
    found = {"Python": platform.python_version()} | {name: _version(name) or "not installed" for name in _PACKAGES}
    found |= {name: version for name in _GPU_PACKAGES if (version := _version(name))}
    return ["Versions", *(f"  {name:<22}{version}" for name, version in found.items())]


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _cpu() -> Findings:
    x, y = np.split(np.random.default_rng(0).standard_normal((300, 4)), [3], axis=1)
    with open_cpu().in_use():
        found = rolling_least_squares(x, y[:, 0], 250).coefficients[-1]
    check = Check("least squares", difference(np.linalg.lstsq(x[-250:], y[-250:, 0])[0], found), 1e-9)
    memory = psutil.virtual_memory().total / 2**30
    heading = f"CPU: {platform.system()} {platform.machine()}, {psutil.cpu_count()} cores, {memory:.0f} GB"
    return [heading, _verdict(check, "NumPy")], check.passed


def _gpu() -> Findings:
    if not count_gpus():
        return ["GPU: none found, so the kernel check was not run", f"  {why_no_gpu()}"], True
    lines = [f"GPU: {count_gpus()} found"]
    try:
        device = unchecked_gpu()
        lines.append(f"  checking the first: {device.jax_device.device_kind}")
        lines.append(f"  {device.layout.chains} chains at once, batches of {device.layout.batch_bytes >> 20:,} MB")
        checks = check_gpu(device)
    except DeviceError as error:
        return [*lines, f"  FAILED: {error}"], False
    return [*lines, *(_verdict(check, "the CPU") for check in checks)], all(check.passed for check in checks)


def _verdict(check: Check, reference: str) -> str:
    outcome = "ok" if check.passed else "FAILED"
    return (
        f"  {check.job:<22}{outcome}: differs from {reference} by {check.difference:.0e} (limit {check.tolerance:.0e})"
    )
