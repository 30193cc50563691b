"""Open an MLflow store, making the embedded database if there is none."""

import os
import sqlite3
import tempfile
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import sqlalchemy
from mlflow import MlflowClient

from volsweep.tracking.embedded import sync_at_checkpoints
from volsweep.tracking.location import sqlite_file

_connections: list[sqlite3.Connection] = []


def open_store(uri: str) -> MlflowClient:
    if (path := sqlite_file(uri)) is not None:
        if not path.exists():
            _create(path)
        sqlalchemy.event.listen(sqlalchemy.Engine, "connect", _on_connect)
    return MlflowClient(uri)


def _create(path: Path) -> None:
    """The database appears whole or not at all, so neither a kill nor a second sweep meets one half migrated."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".mlflow-", dir=path.parent) as scratch:
        migrated, whole = Path(scratch, "migrated.db"), Path(scratch, "whole.db")
        sqlalchemy.event.listen(sqlalchemy.Engine, "connect", _never_sync)
        MlflowClient(f"sqlite:///{migrated}").search_experiments(max_results=1)
        sqlalchemy.event.remove(sqlalchemy.Engine, "connect", _never_sync)
        with closing(sqlite3.connect(migrated)) as source, closing(sqlite3.connect(whole)) as copy:
            source.backup(copy)
            copy.execute("PRAGMA journal_mode=WAL")
        try:
            with suppress(FileExistsError):
                os.link(whole, path)
        except OSError:  # a file system without hard links
            if not path.exists():
                os.replace(whole, path)


def _never_sync(connection: Any, _: object) -> None:
    connection.execute("PRAGMA synchronous=OFF")


def _on_connect(connection: Any, _: object) -> None:
    sync_at_checkpoints(connection)
    _connections.append(connection)


def close_store() -> None:
    """SQLite's last connection moves the log into the database, so that a copy of that one file holds everything."""
    while _connections:
        _connections.pop().close()
