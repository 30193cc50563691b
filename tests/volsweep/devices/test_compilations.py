import json
import os
import subprocess
import sys

SCRIPT = """
import json, os, sys
from pathlib import Path
import numpy as np
from volkernels.core.compiling import TRACES
from volkernels.likelihood.garch_likelihoods import garch_likelihood
from volsweep.devices.compilations import keep_compilations

keep_compilations(Path(sys.argv[1]))
parameters = np.array([[1, 0, 0.1, 0.05, 0.1, 0.8, 0, 0.2, 0.2, 3]])
window = np.array([0]), np.array([50]), np.sin(np.arange(50))
losses = [garch_likelihood(parameters, *window, density).loss[0] for density in ("normal", "sst")]
print(json.dumps([losses, TRACES.total(), os.environ["CUPY_CACHE_DIR"]]))
"""


def another_process(folder):
    environment = {name: value for name, value in os.environ.items() if name != "CUPY_CACHE_DIR"}
    done = subprocess.run([sys.executable, "-c", SCRIPT, folder], capture_output=True, check=True, env=environment)
    return json.loads(done.stdout)


def test_a_kept_kernel_is_not_traced_again_and_a_damaged_one_is(tmp_path):
    losses, traces, cupy = another_process(tmp_path)
    assert traces == 2 and losses[0] != losses[1] and cupy == str(tmp_path / "cupy")
    assert another_process(tmp_path)[:2] == [losses, 0]
    file = next(tmp_path.rglob("*.kernel"))
    file.write_bytes(file.read_bytes()[:-100])
    assert another_process(tmp_path)[:2] == [losses, 1]
    # That run took the kernel from JAX's own cache, and must not have kept a copy that cannot run.
    assert another_process(tmp_path)[0] == losses
