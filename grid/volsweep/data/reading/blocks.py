"""Plain or compressed text, in any encoding and with any line ends, as blocks of whole UTF-8 lines."""

import bz2
import codecs
import fnmatch
import gzip
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from volsweep.data.reading import limits
from volsweep.foundation.errors import InputError, suggestion

HEAD_BYTES = 1 << 16
BLOCK_BYTES = 8 << 20

_COMPRESSED: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, NotImplementedError)
"""What the standard library raises on an unreadable, cut, corrupt or encrypted file."""


def unreadable(name: object, error: Exception) -> InputError:
    cause = str(getattr(error, "strerror", None) or error).rstrip(".")
    return InputError(f"{name}: it cannot be read: {cause}. Check the file, or download it again.")


def data_members(path: Path, archive: zipfile.ZipFile, pattern: str | None) -> list[str]:
    """The files in a zip archive that hold data. Vendors pack a status report or a read-me beside their CSV files."""
    files = sorted(item.filename for item in archive.infolist() if not item.is_dir())
    files = [name for name in files if "__MACOSX" not in name and not PurePosixPath(name).name.startswith(".")]
    if not files:
        raise InputError(f"{path}: the archive is empty.")
    if pattern is None:
        return [name for name in files if name.lower().endswith((".csv", ".tsv"))] or files
    if chosen := [name for name in files if pattern == name or fnmatch.fnmatch(name, pattern)]:
        return chosen
    raise InputError(f"{path}: member: no file in the archive matches {pattern}. {suggestion(pattern, files)}")


def chunks(path: Path, member: str | None, name: str) -> Iterator[bytes]:
    """The decompressed bytes of a file, or of one member of a zip archive. The first chunk is small."""
    try:
        with path.open("rb") as raw:
            if member is not None:
                with zipfile.ZipFile(raw) as archive, archive.open(member) as packed:
                    item = archive.getinfo(member)
                    limits.check_size(name, item.compress_size, item.file_size)
                    yield from _pieces(packed)
                return
            magic = raw.peek(8)
            unpack = next((opener for mark, opener in _COMPRESSED.items() if magic.startswith(mark)), None)
            size = 0
            for chunk in _pieces(unpack(raw)) if unpack else _pieces(raw, aligned=True):
                size += len(chunk)
                limits.check_size(name, raw.tell(), size)
                yield chunk
    except DAMAGE as error:
        raise unreadable(name, error) from None


def _pieces(file: Any, aligned: bool = False) -> Iterator[bytes]:
    """`aligned` pieces end at a line feed where one is near, which spares copying them into whole lines."""
    size = HEAD_BYTES
    while True:
        extra = 0
        if aligned:
            start = file.tell()
            file.seek(start + size)
            extra = file.read(1024).find(b"\n") + 1
            file.seek(start)
        if not (chunk := file.read(size + extra)):
            return
        yield chunk
        size = min(16 * size, BLOCK_BYTES)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that the bytes themselves show, or None for a legacy code page."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high_bytes.count(0) > len(start) / 4:
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return None
    return "utf-8"


def line_blocks(pieces: Iterable[bytes], encoding: str, name: str) -> Iterator[bytes]:
    """Blocks of valid UTF-8 that each end with a line feed. A line may keep a carriage return before its line feed."""
    rest = b""
    bare_returns: bool | None = None
    for piece in _as_utf8(pieces, encoding):
        if b"\r" in piece and not bare_returns:
            sample = (piece if bare_returns is None else piece[:HEAD_BYTES]).rstrip(b"\r")
            bare_returns = sample.count(b"\r") > sample.count(b"\r\n") or (b"\n" not in piece and bool(sample))
        if bare_returns:
            piece, rest = _with_line_feeds(rest + piece), b""
        end = piece.rfind(b"\n") + 1
        block, rest = (rest + piece[:end], piece[end:]) if end else (b"", rest + piece)
        if len(rest) > limits.LONGEST_LINE or _has_long_line(block):
            raise InputError(
                f"{name}: a line is longer than the limit of {limits.LONGEST_LINE:,} bytes. "
                "Check that this is a table with one row a line."
            )
        if block:
            yield block
    if rest:
        yield rest + b"\n"


def _with_line_feeds(text: bytes) -> bytes:
    """Carriage returns at the very end wait for the next piece, which may open with their line feed."""
    body = text.rstrip(b"\r")
    return body.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") + text[len(body) :]


def _has_long_line(block: bytes) -> bool:
    start = 0
    while len(block) - start > limits.LONGEST_LINE:
        start = block.rfind(b"\n", start, start + limits.LONGEST_LINE + 1) + 1
        if not start:
            return True
    return False


def _as_utf8(pieces: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    for piece in pieces:
        if encoding == "utf-8" and np.frombuffer(piece, np.uint8).max(initial=0) < 0x80 and not decoder.getstate()[0]:
            yield piece
        else:
            yield decoder.decode(piece).replace("\ufeff", "").encode()
