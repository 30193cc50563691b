"""A file or folder behind a URI, through Arrow's file systems or fsspec's."""

import io
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import PurePosixPath
from typing import IO, Literal, NamedTuple, Self, TypeVar
from urllib.parse import parse_qsl, urlencode, urlsplit

import pyarrow as pa
from pyarrow import fs

from volsweep.foundation.errors import InputError

T = TypeVar("T")

PATIENCE = 20.0
"""Seconds for which a request is repeated, so that a store that restarts costs a sweep nothing."""
NO_METADATA = {"AWS_EC2_METADATA_DISABLED": "true"}
"""Unless the user sets this, S3 clients would ask a cloud metadata address for a region and keys."""

_S3_OPTIONS = ("endpoint_override", "scheme", "region", "allow_bucket_creation")


class Stat(NamedTuple):
    st_size: int
    st_mtime: float


@dataclass(frozen=True)
class Remote:
    """It has the reading half of `pathlib.Path`, and travels to workers without any key."""

    scheme: str
    key: str
    options: str = ""

    @classmethod
    def parse(cls, uri: str, name: str) -> Self:
        """`name` says what the URI is for, in a message."""
        scheme, _, rest = uri.partition("://")
        key, _, options = rest.partition("?")
        if ":" in key.partition("/")[0].rpartition("@")[0]:
            raise InputError(
                f"{name}: a password in the URI would be written into the results. "
                "Give it by the store's own variables, such as AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
            )
        if scheme == "s3" and (unknown := [option for option, _ in parse_qsl(options) if option not in _S3_OPTIONS]):
            raise InputError(f"{name}: {unknown[0]} is no option of a URI. Choose from: {', '.join(_S3_OPTIONS)}.")
        if not key.strip("/"):
            raise InputError(f"{name}: {uri} names no bucket or folder.")
        place = cls(scheme, key.rstrip("/"), options)
        try:
            place.opened()
        except (ImportError, ValueError, OSError, pa.ArrowException) as error:
            way_out = ' For a scheme that Arrow lacks, install the extra (pip install ".[s3]") and its fsspec driver.'
            way_out *= scheme != "s3"
            raise InputError(f"{name}: {uri} cannot be opened: {_in_brief(error)}.{way_out}") from None
        return place

    def __str__(self) -> str:
        return f"{self.scheme}://{self.key}{self.options and '?' + self.options}"

    def __truediv__(self, name: str | os.PathLike[str]) -> Self:
        return replace(self, key=f"{self.key}/{os.fspath(name)}")

    @property
    def name(self) -> str:
        return PurePosixPath(self.key).name

    def opened(self) -> tuple[fs.FileSystem, str]:
        """The file system, and this path within it."""
        host, _, path = self.key.partition("/")
        system, root = _file_system(self.scheme, host, self.options)
        return system, f"{root}/{path}".rstrip("/")

    def request(self, action: Callable[[fs.FileSystem, str], T], patience: float | None = None) -> T:
        """The result of `action` on the file system and the path. Its errors name this place."""
        deadline = time.monotonic() + (PATIENCE if patience is None else patience)
        while True:
            try:
                return action(*self.opened())
            except FileNotFoundError:
                raise FileNotFoundError(2, "No such file", str(self)) from None
            except OSError as error:
                if "ACCESS_DENIED" in str(error) or time.monotonic() >= deadline:
                    raise OSError(error.errno, _in_brief(error), str(self)) from None
                time.sleep(0.5)

    def exists(self) -> bool:
        return bool(self.request(lambda system, path: system.get_file_info(path)).type != fs.FileType.NotFound)

    def stat(self) -> Stat:
        info = self.request(lambda system, path: system.get_file_info(path))
        if info.type == fs.FileType.NotFound:
            raise FileNotFoundError(2, "No such file", str(self))
        return stat_of(info)

    def read_bytes(self) -> bytes:
        def read(system: fs.FileSystem, path: str) -> bytes:
            with system.open_input_file(path) as file:
                return bytes(file.read())

        return self.request(read)

    def read_text(self, encoding: str = "utf-8") -> str:
        return self.read_bytes().decode(encoding)

    def open(self, mode: Literal["rb"] = "rb") -> IO[bytes]:
        return io.BytesIO(self.read_bytes())


def stat_of(info: fs.FileInfo) -> Stat:
    return Stat(info.size or 0, info.mtime.timestamp() if info.mtime else time.time())


@cache
def _file_system(scheme: str, host: str, options: str) -> tuple[fs.FileSystem, str]:
    if scheme == "s3":
        with _without_metadata():
            return _s3(host, dict(parse_qsl(options))), host
    try:
        system, root = fs.FileSystem.from_uri(f"{scheme}://{host}/{options and '?' + options}")
    except pa.ArrowInvalid:
        import fsspec

        theirs, root = fsspec.url_to_fs(f"{scheme}://{host}/", **dict(parse_qsl(options)))
        system = fs.PyFileSystem(fs.FSSpecHandler(theirs))
    return system, root.rstrip("/")


def _s3(bucket: str, options: dict[str, str]) -> fs.FileSystem:
    env = os.environ
    endpoint = options.get("endpoint_override") or env.get("AWS_ENDPOINT_URL_S3") or env.get("AWS_ENDPOINT_URL")
    region = options.get("region") or env.get("AWS_REGION") or env.get("AWS_DEFAULT_REGION")
    if not endpoint:
        # Amazon's own S3, which says where the bucket is.
        return fs.FileSystem.from_uri(f"s3://{bucket}?{urlencode(options | ({'region': region} if region else {}))}")[0]
    address = urlsplit(endpoint if "://" in endpoint else f"{options.get('scheme', 'https')}://{endpoint}")
    return fs.S3FileSystem(
        endpoint_override=address.netloc + address.path.rstrip("/"),
        scheme=address.scheme,
        region=region or "us-east-1",
        allow_bucket_creation=options.get("allow_bucket_creation") == "true",
        allow_delayed_open=True,  # a small file then takes one request, not three
        retry_strategy=fs.AwsStandardS3RetryStrategy(max_attempts=1),
        request_timeout=60,
    )


@contextmanager
def _without_metadata() -> Iterator[None]:
    """The client reads its environment as it is made, so the caller's is left as it was."""
    added = {name: value for name, value in NO_METADATA.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _in_brief(error: BaseException) -> str:
    return " ".join(str(error).split()).rstrip(".")[-300:]
