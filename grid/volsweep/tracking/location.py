"""Where MLflow's runs go."""

import os
from pathlib import Path

from volsweep.foundation.errors import InputError

_SQLITE = "sqlite:///"

QUIET_MLFLOW = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_ENABLE_AI_GATEWAY": "false",
    "MLFLOW_MODEL_CATALOG_URI": "",
}
"""With these, MLflow contacts nothing but the store that it is given."""


def tracking_uri(named: str | None = None) -> str:
    """The URI that `named`, MLFLOW_TRACKING_URI or the default stands for. A path is a SQLite file, made absolute."""
    key, uri = ("tracking.uri", named) if named else ("MLFLOW_TRACKING_URI", os.environ.get("MLFLOW_TRACKING_URI"))
    uri = uri or "mlflow.db"
    if uri.startswith("file:") or Path(uri).expanduser().is_dir():
        raise InputError(f"{key}: MLflow takes no folder such as {uri}. Name a database, as sqlite:///mlflow.db.")
    if uri.startswith(_SQLITE) or ("://" not in uri and not uri.startswith("databricks")):
        return _SQLITE + os.path.abspath(Path(uri.removeprefix(_SQLITE)).expanduser())
    return uri


def sqlite_file(uri: str) -> Path | None:
    return Path(uri.removeprefix(_SQLITE)) if uri.startswith(_SQLITE) else None


def without_password(uri: str) -> str:
    scheme, separator, rest = uri.partition("://")
    return uri if sqlite_file(uri) else scheme + separator + rest.rpartition("@")[2]
