import os

import pytest

from support.servers import Absent, Database, ObjectStore


def running(kind):
    try:
        server = kind()
    except Absent as absent:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(str(absent))
    with server:
        yield server


@pytest.fixture(scope="package")
def object_store():
    yield from running(ObjectStore)


@pytest.fixture(scope="package")
def database():
    yield from running(Database)


@pytest.fixture
def s3(object_store, monkeypatch, tmp_path):
    """The URI of an empty folder in the object store."""
    for name, value in object_store.environment.items():
        monkeypatch.setenv(name, value)
    return f"s3://results/{tmp_path.name}"
