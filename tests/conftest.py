import os
from pathlib import Path

import pytest

os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("MLFLOW_TRACKING_URI", None)


@pytest.fixture(scope="session")
def shared():
    """The folder of market data and reference results, which the project does not ship."""
    folder = os.environ.get("VOLSWEEP_SHARED")
    if not folder:
        pytest.skip("VOLSWEEP_SHARED does not name the folder of market data and reference results")
    return Path(folder)
