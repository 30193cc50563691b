"""A worker's way to the store and the output folder: directly where it can reach them, and else through the driver."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from volsweep.storage.locations import Location, read_if_there, write_whole


class Site(NamedTuple):
    folder: Location
    proof: Location
    """A file that the driver has just made there. A worker's own disk may have a folder of that name, but not this."""

    def holds(self, file: Location) -> bool:
        return str(file).startswith(str(self.folder).partition("?")[0] + "/")

    def is_in_reach(self) -> bool:
        with suppress(OSError, ImportError, ValueError):
            if isinstance(self.proof, Path):
                return self.proof.exists()
            return bool(self.proof.request(lambda system, path: system.get_file_info(path), patience=0).is_file)
        return False


class Access:
    def __init__(self, sites: Sequence[Site], brought: Mapping[Location, bytes]) -> None:
        self._closed = [site for site in sites if not site.is_in_reach()]
        self._brought = brought
        self.carried: dict[Location, bytes] = {}
        """Finished files for the driver to write."""

    def read(self, file: Location) -> bytes | None:
        if file in self._brought:
            return self._brought[file]
        return read_if_there(file) if self._reaches(file) else None

    def write(self, file: Location, content: bytes | memoryview) -> None:
        if self._reaches(file):
            write_whole(file, content)
        else:
            self.carried[file] = bytes(content)

    def _reaches(self, file: Location) -> bool:
        return not any(site.holds(file) for site in self._closed)
