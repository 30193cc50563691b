"""The few things that are done to files, on a disk or behind a URI alike. A file appears whole or not at all."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar
from urllib.parse import unquote, urlsplit

import pyarrow as pa
import pyarrow.parquet as pq
from pyarrow import fs

from volsweep.foundation.errors import InputError
from volsweep.foundation.files import write_atomically
from volsweep.storage.remote import Remote, Stat, stat_of

T = TypeVar("T")
R = TypeVar("R")
Location = Path | Remote

LONGEST_NAME = 255
_OBJECT_STORES = ("s3", "gs", "gcs", "abfs", "abfss", "az")
"""They have no folders, and show an object only once it is complete."""
_REQUESTS_AT_ONCE = 16


def located(place: str | os.PathLike[str] | Remote, name: str) -> Location:
    """A URI, or an absolute path. `name` says what it is for, in a message."""
    if isinstance(place, Remote):
        return place
    text = os.fspath(place)
    if text.startswith("file://"):
        text = unquote(urlsplit(text).path)
    elif re.match(r"[a-z][a-z0-9+.-]+://", text):
        return Remote.parse(text, name)
    folder = Path(os.path.abspath(os.path.expanduser(text)))
    if "\0" in str(folder) or any(len(os.fsencode(part)) > LONGEST_NAME for part in folder.parts):
        raise InputError(f"{name}: a folder's name holds at most {LONGEST_NAME} bytes, and no null character.")
    return folder


def check_reach(folder: Location, name: str) -> None:
    """A store that has never answered is not waited for."""
    if isinstance(folder, Path):
        if any(place.is_file() for place in (folder, *folder.parents)):
            raise unusable(name, folder, NotADirectoryError(errno.ENOTDIR, os.strerror(errno.ENOTDIR)))
    else:

        def ask(system: fs.FileSystem, path: str) -> None:
            bucket = path.partition("/")[0]
            if folder.scheme != "s3":
                system.get_file_info(path)
            elif system.get_file_info(bucket).type == fs.FileType.NotFound:
                if "allow_bucket_creation=true" not in folder.options:
                    raise OSError(f"there is no bucket {bucket}")
                system.create_dir(bucket)

        try:
            folder.request(ask, patience=0)
        except OSError as error:
            raise unusable(name, folder, error) from None


def unusable(name: str, folder: Location, error: OSError) -> InputError:
    """What to say of a first request that fails."""
    if isinstance(folder, Path):
        return InputError(f"{name}: {folder} cannot be used as a folder: {error.strerror}.")
    needs = " Make the bucket, and check AWS_ENDPOINT_URL, AWS_REGION and the keys." * (folder.scheme == "s3")
    return InputError(f"{name}: {folder} cannot be used: {error.strerror}.{needs}")


def read_if_there(file: Location) -> bytes | None:
    try:
        return file.read_bytes()
    except (FileNotFoundError, NotADirectoryError):
        return None


def read_footer(file: Location) -> pq.FileMetaData:
    """A Parquet file's schema and metadata, without its rows."""
    if isinstance(file, Path):
        return pq.read_metadata(file)

    def read(system: fs.FileSystem, path: str) -> pq.FileMetaData:
        with system.open_input_file(path) as opened:
            try:
                return pq.read_metadata(opened)
            except OSError as error:  # Arrow raises this for a damaged footer too, which no repeat would mend
                if "thrift" not in str(error).lower():
                    raise
                raise pa.ArrowInvalid(str(error)) from None

    return file.request(read)


def write_whole(file: Location, content: bytes | memoryview, patience: float | None = None) -> None:
    if isinstance(file, Path):
        return write_atomically(file, content)

    def write(system: fs.FileSystem, path: str) -> None:
        folder, first = path.rpartition("/")[0], path
        if file.scheme not in _OBJECT_STORES:
            system.create_dir(folder)
            first = f"{folder}/.{uuid.uuid4().hex}.draft"
        with system.open_output_stream(first, compression=None) as stream:
            stream.write(content)
        if first != path:
            system.move(first, path)

    return file.request(write, patience)


def copy(source: Remote, target: Remote) -> None:
    """Within one file system, which does the work itself where it can."""

    def act(system: fs.FileSystem, path: str) -> None:
        if target.scheme not in _OBJECT_STORES:
            system.create_dir(path.rpartition("/")[0])
        system.copy_file(source.opened()[1], path)

    target.request(act)


def files_in(folder: Location, deep: bool = False) -> dict[str, Stat]:
    """By path within `folder`, which may be absent."""
    if isinstance(folder, Remote):

        def infos(system: fs.FileSystem, path: str) -> dict[str, Stat]:
            listed = system.get_file_info(fs.FileSelector(path, allow_not_found=True, recursive=deep))
            root = len(path.lstrip("/")) + 1
            return {info.path.lstrip("/")[root:]: stat_of(info) for info in listed if info.is_file}

        return dict(sorted(folder.request(infos).items()))
    found = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                status = os.stat(path := os.path.join(parent, name))
                found[path[len(str(folder)) + 1 :]] = Stat(status.st_size, status.st_mtime)
        if not deep:
            break
    return dict(sorted(found.items()))


def folders_in(folder: Location) -> list[str]:
    if isinstance(folder, Path):
        return sorted(next(os.walk(folder), ("", [], []))[1])
    listed = folder.request(lambda system, path: system.get_file_info(fs.FileSelector(path, allow_not_found=True)))
    return sorted(info.base_name for info in listed if info.type == fs.FileType.Directory)


def remove(file: Location, patience: float | None = None) -> None:
    with suppress(FileNotFoundError):
        if isinstance(file, Path):
            file.unlink()
        else:
            file.request(lambda system, path: system.delete_file(path), patience)


def remove_folder(folder: Location, patience: float | None = None) -> None:
    if isinstance(folder, Path):
        return shutil.rmtree(folder, ignore_errors=True)
    with suppress(FileNotFoundError):
        folder.request(lambda system, path: system.delete_dir(path), patience)
    return None


def for_each(place: Location, action: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """Several at a time where each is a request to `place`."""
    if isinstance(place, Path):
        return [action(item) for item in items]
    pool = ThreadPoolExecutor(_REQUESTS_AT_ONCE)
    try:
        return list(pool.map(action, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
