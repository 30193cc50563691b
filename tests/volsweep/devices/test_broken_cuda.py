"""With CUDA installed but broken, the CPU works, the cause is told, and the caller's JAX is left as it was."""

import os
import subprocess
import sys

import pytest

from volsweep.devices import probing
from volsweep.devices.opening import count_gpus, why_no_gpu

BROKEN_PLUGIN = """
import sys
from jax.extend.backend import register_backend_factory

def start():
    print("CUDA started", file=sys.stderr)
    raise RuntimeError("CUDA_ERROR_SYSTEM_DRIVER_MISMATCH")

def initialize():
    register_backend_factory("broken", start, priority=500, fail_quietly=False)
"""

SESSION = """
import json, sys, numpy as np, pytest, volsweep
from support.markets import bars, currency_hours, every, write
from volkernels import realized_measures
from volsweep.cli import main
from volsweep.devices.opening import DeviceError, open_cpu, open_gpu

def fit():
    assert realized_measures(np.array([1.0, -2, 3]), [3])["rv"] == [14]

assert main(["doctor"]) == 0
study = {"name": "s", "assets": {"spx": {"daily": "arch:sp500"}}, "sample": {"end": "2000-06-01"}}
study |= {"grid": {"model": ["har", "ewma"], "window": [250], "estimator": ["wls"]}, "evaluate": {"analyses": []}}
with open("study.yaml", "w") as file:
    json.dump(study, file)
assert main(["run", "study.yaml", "device=cpu", "launcher=inline", "tracking=off"]) == 0
write("bars.csv", bars(currency_hours(every("5min", "2021-01-04", "2021-01-09"))))
assert main(["measures", "bars.csv", "timezone=UTC", "--out", "measures.csv"]) == 0
assert volsweep.check_no_look_ahead("har", window=100, estimator="wls")
print("the caller's turn", file=sys.stderr)
with open_cpu().in_use():
    fit()
    with pytest.raises(DeviceError, match="DRIVER_MISMATCH"):
        open_gpu()
    fit()
with open_cpu().in_use():
    fit()
"""


def python(code, folder):
    (folder / "jax_cuda13_plugin.py").touch()
    (folder / "jax_plugins").mkdir()
    (folder / "jax_plugins" / "broken.py").write_text(BROKEN_PLUGIN)
    environment = {name: value for name, value in os.environ.items() if name != "JAX_PLATFORMS"}
    environment["PYTHONPATH"] = os.pathsep.join([str(folder), *filter(None, sys.path)])
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_the_cpu_and_the_doctor_never_start_cuda(tmp_path):
    done = python(SESSION, tmp_path)
    ours, callers = done.stderr.split("the caller's turn")
    assert "CUDA started" not in ours and "Traceback" not in ours
    assert "CUDA started" in callers
    assert "CUDA_ERROR_SYSTEM_DRIVER_MISMATCH. Check that the driver" in done.stdout


def test_the_callers_own_jax_starts_its_back_ends_afterwards(tmp_path):
    code = (
        "import jax, pytest\nfrom volsweep.devices.opening import open_cpu\n"
        "with open_cpu().in_use():\n    assert len(jax.local_devices()) == 1\n"
        "with pytest.raises(RuntimeError, match='DRIVER_MISMATCH'):\n    jax.local_devices()\n"
    )
    assert python(code, tmp_path).stderr.count("CUDA started") == 1


LOGGED = (
    "try:\n        raise RuntimeError('Unable to load cuDNN. Is it installed?')\n"
    "    except RuntimeError:\n        logging.exception('Jax plugin configuration error')\n"
    "    raise RuntimeError('Unknown backend cuda')"
)


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        (LOGGED, ": Unable to load cuDNN. Is it installed? Check that the driver"),
        ("raise RuntimeError('the driver is too old')", ": the driver is too old. Check that the driver"),
        ("raise RuntimeError('Unknown backend cuda')", ": no NVIDIA GPU is visible"),
        ("os.write(2, b'bad state'); os._exit(134)", "ended the process with status 134: bad state. "),
        ("time.sleep(60)", "did not answer in 2 seconds"),
    ],
)
def test_the_reason_that_a_gpu_is_missing_is_kept(plugin, monkeypatch, statement, cause):
    if "sleep" in statement:
        monkeypatch.setattr(probing, "_SECONDS_TO_ANSWER", 2)
    assert plugin(statement) == 0
    assert cause in why_no_gpu() and why_no_gpu().endswith("or set device=cpu.")
    assert "Install the extra" not in why_no_gpu()


def test_gpus_are_counted_by_another_process(plugin):
    assert plugin("print('a warning'); return [0, 1]") == 2
    assert why_no_gpu() is None


def test_a_setting_that_hides_the_gpu_is_named(plugin):
    assert plugin("return [0]", platforms="cpu") == count_gpus() == 0
    assert "JAX_PLATFORMS=cpu leaves CUDA out. Unset it" in why_no_gpu()
