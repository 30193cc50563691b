"""Tell the kinds of file apart by their first bytes, whatever they are called."""

import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from volsweep.data.entry import FileEntry
from volsweep.data.reading import limits
from volsweep.data.reading.bi5 import bi5_cells
from volsweep.data.reading.blocks import DAMAGE, chunks, data_members, unreadable
from volsweep.data.reading.cells import Cells
from volsweep.data.reading.frames import frame_cells, parquet_cells
from volsweep.data.reading.paths import Source, is_path
from volsweep.data.reading.text import text_cells
from volsweep.data.reading.workbook import workbook_cells

_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def open_cells(sources: Sequence[Source], entry: FileEntry, label: str = "the DataFrame") -> Iterator[Cells]:
    """One table for each source, and for each data file in a zip archive. `label` names a DataFrame in messages."""
    for source in sources:
        if is_path(source):
            yield from _file_cells(Path(source), entry)
        else:
            yield frame_cells(label, source, entry)


def _file_cells(path: Path, entry: FileEntry) -> list[Cells]:
    try:
        with path.open("rb") as file:
            magic = file.read(4)
        if magic.startswith(b"PK") and not magic[2:].isalnum():
            with zipfile.ZipFile(path) as archive:
                return _archive_cells(path, archive, entry)
    except DAMAGE as error:
        raise unreadable(path, error) from None
    if path.suffix.lower() == ".bi5":
        # An hour without ticks is an empty file.
        return [bi5_cells(path)] if magic else []
    if magic == b"PAR1":
        return [parquet_cells(path, entry)]
    if magic == _OLD_WORKBOOK:
        return [workbook_cells(path, entry)]
    return [text_cells(str(path), partial(chunks, path, None, str(path)), entry)]


def _archive_cells(path: Path, archive: zipfile.ZipFile, entry: FileEntry) -> list[Cells]:
    if _WORKBOOK_PARTS & set(archive.namelist()):
        unpacked = sum(item.file_size for item in archive.infolist())
        limits.check_size(str(path), path.stat().st_size, unpacked, limits.MOST_HELD)
        return [workbook_cells(path, entry)]
    names = {member: f"{path}/{member}" for member in data_members(path, archive, entry.member)}
    return [text_cells(name, partial(chunks, path, member, name), entry) for member, name in names.items()]
