"""Delimited text as batches of cells. A regular block is parsed in one call, any other line by line."""

import codecs
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from volsweep.data.entry import FileEntry
from volsweep.data.reading import spellings
from volsweep.data.reading.blocks import line_blocks, marked_encoding
from volsweep.data.reading.cells import LINE, SAMPLE_ROWS, Cells
from volsweep.data.reading.date_parts import find_date_parts, with_parts_joined
from volsweep.data.reading.dating import Dating, find_dating
from volsweep.data.reading.fixed_width import read_fixed_width
from volsweep.data.reading.layout import Layout, find_layout, split_line
from volsweep.data.reading.names import is_known
from volsweep.data.reading.numbers import is_number
from volsweep.data.reading.short_decimals import read_short_decimals
from volsweep.foundation.errors import InputError

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "mac_roman", "cp850")
_SEPARATOR_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}
_HEAD_LINES = 2_000
_LONGEST_FOOTER = 200


def text_cells(name: str, chunks: Callable[[], Iterable[bytes]], entry: FileEntry) -> Cells:
    """`chunks` gives the file's bytes from the start, each time that it is called."""
    encoding = _encoding(name, next(iter(chunks()), b""), entry)
    lines = _head(line_blocks(chunks(), encoding, name))
    parts = None if entry.names or entry.date else find_date_parts(lines)

    def blocks() -> Iterator[bytes]:
        written = line_blocks(chunks(), encoding, name)
        return written if parts is None else with_parts_joined(written, parts)

    lines = lines if parts is None else _head(blocks())
    layout = find_layout(name, lines, entry)
    sample = {
        column: [row[place] if place < len(row) else "" for row in layout.rows]
        for place, column in enumerate(layout.columns)
    }
    dating = find_dating(name, sample, entry)
    notes: list[str] = []

    def read(columns: Sequence[str], floats: Collection[str]) -> Iterator[pl.DataFrame]:
        rows = _Rows(name, layout, dating, lines[: layout.start], entry.date_format is not None)
        yield from rows.read(blocks(), columns, floats)
        notes[:] = rows.notes()

    separated = _SEPARATOR_NAMES.get(layout.separator, layout.separator)
    form = f"{encoding} text separated by {separated}, data from line {layout.start + 1}"
    return Cells(name, sample, dating, read, form, layout.vendor, layout.separator, layout.headed, notes)


def _encoding(name: str, start: bytes, entry: FileEntry) -> str:
    """Among legacy code pages, the one in which most names make sense. Digits are the same in all of them."""
    if entry.encoding:
        try:
            "".encode(entry.encoding)
            codecs.getincrementaldecoder(entry.encoding)(errors="replace").decode(start)
        except (LookupError, UnicodeError):
            raise InputError(f"{name}: encoding: it cannot be read as {entry.encoding}. Leave the key out.") from None
        return codecs.lookup(entry.encoding).name

    def sense(code_page: str) -> int:
        words = set(re.split(r'[,;\t|\r\n"]', start[:4096].decode(code_page, "replace")))
        return sum(bool(is_known(word) or spellings.spelled(word)) for word in words if not word.isascii())

    return marked_encoding(start) or max(_CODE_PAGES, key=sense)


def _head(blocks: Iterable[bytes]) -> list[str]:
    lines: list[str] = []
    filled = size = 0
    for block in blocks:
        for line in block.decode().split("\n", _HEAD_LINES)[:-1]:
            lines.append(line.rstrip("\r\x1a"))
            filled += bool(line.strip(",; \t\r"))
            size += len(line)
            if filled >= SAMPLE_ROWS or len(lines) >= _HEAD_LINES or (filled >= 20 and size > 1 << 18):
                return lines
    return lines


class _Rows:
    """One pass over a file. Lines without a date are passed over only where they cannot be data."""

    def __init__(self, name: str, layout: Layout, dating: Dating, preamble: Sequence[str], formatted: bool) -> None:
        self.name, self.layout, self.dating = name, layout, dating
        self.preamble = {tuple(split_line(line, layout.separator)) for line in preamble}
        count = spellings.ANY_COUNT if dating.daily_unit else spellings.COUNT
        self.stamp = r"\d" if formatted else count if dating.counts else spellings.ANY_SPELLING
        self.footer: list[tuple[int, str]] = []
        self.remarks = 0
        self.used_fields = max(place for row in layout.rows for place, cell in enumerate(row, 1) if cell)

    def notes(self) -> list[str]:
        notes = [f"{self.remarks:,} comment or repeated header lines were passed over"] if self.remarks else []
        if self.footer:
            notes.append(f"{len(self.footer)} footer lines were passed over, from line {self.footer[0][0]}")
        return notes

    def read(self, blocks: Iterable[bytes], columns: Sequence[str], floats: Collection[str]) -> Iterator[pl.DataFrame]:
        line, above = 1, self.layout.start
        for block in blocks:
            if above:
                *skipped, block = block.split(b"\n", above)
                line, above = line + len(skipped), above - len(skipped)
            if not block:
                continue
            if (frame := self._from_bytes(block, columns, floats)) is not None:
                yield _numbered(frame, line)
                line += len(frame)
                continue
            characters = np.frombuffer(block, np.uint8)
            count = int(np.count_nonzero(characters == ord("\n")))
            separators = np.count_nonzero(characters == ord(self.layout.separator))
            if separators == count * (len(self.layout.columns) - 1) and not self.footer:
                frame = self._regular(block, line, count, columns, floats)
            frame = self._irregular(block, line, columns) if frame is None else frame
            line += count
            if len(frame):
                yield frame

    def _from_bytes(self, block: bytes, columns: Sequence[str], floats: Collection[str]) -> pl.DataFrame | None:
        names, date = self.layout.columns, self.dating.date
        spelled = self.stamp == spellings.ANY_SPELLING and self.dating.time is None
        if self.footer or not spelled or not floats or {*columns} - {*floats} != {date}:
            return None
        places = {column: names.index(column) for column in floats}
        shape = self.layout.separator, (date, names.index(date)), places, len(names)
        frame = read_fixed_width(block, *shape)
        return read_short_decimals(block, *shape) if frame is None else frame

    def _regular(
        self, block: bytes, line: int, count: int, columns: Sequence[str], floats: Collection[str]
    ) -> pl.DataFrame | None:
        """None unless every line has a stamp and exactly the table's fields."""
        names = self.layout.columns
        # With the right number of separators in all, a line that has too many leaves another without its last field.
        places = sorted({len(names) - 1, *(names.index(column) for column in columns)})
        schema = {column: pl.Float64 if column in floats else pl.String for column in names}
        if self.dating.counts == "epoch" and self.layout.rows[0][names.index(self.dating.date)].isdigit():
            schema[self.dating.date] = pl.Int64  # type: ignore[assignment]
        some = places if len(places) < len(names) else None
        quote = '"' if b'"' in block else None
        with suppress(pl.exceptions.PolarsError):
            frame = pl.read_csv(
                block, has_header=False, separator=self.layout.separator, schema=schema, columns=some, quote_char=quote
            )
            stamps = frame[self.dating.date]
            whole = len(frame) == count and not stamps.null_count() and not (some and frame[names[-1]].null_count())
            # A line of words fails as floats, which leaves only a footer of numbers to look for.
            suspects = (stamps.tail(1) if floats else stamps).cast(pl.String)
            if whole and suspects.str.contains(self.stamp if floats else r"^\d").all():
                return _numbered(frame, line)
        return None

    def _irregular(self, block: bytes, line: int, columns: Sequence[str]) -> pl.DataFrame:
        names, separator = self.layout.columns, self.layout.separator
        text = pl.Series([block.decode()]).str.split("\n")[0].str.strip_chars_end("\r\x1a")
        frame = pl.DataFrame({"text": text}).with_columns(pl.int_range(line, line + len(text)).alias(LINE))
        frame = frame.filter(pl.col("text").str.contains(rf'[^\s",;\x{ord(separator):02x}]'))
        frame = frame.with_columns(cells=_split(pl.col("text"), separator, quoted=b'"' in block))

        def cell(place: int) -> pl.Expr:
            bare = pl.col("cells").list.get(place, null_on_oob=True)
            if b'"' in block:
                return bare.str.slice(1).str.strip_chars().str.strip_prefix("=").str.strip_chars('" ')
            return bare.str.strip_chars()

        stamp = cell(names.index(self.dating.date))
        dated = frame.select(stamp.str.contains(self.stamp).fill_null(False)).to_series()
        rows = frame.filter(dated)
        self._pass_over(frame.filter(~dated).select(LINE, "text", stamp), rows[LINE][-1] if len(rows) else 0)
        for number, written in rows.filter(pl.col("cells").list.len() != len(names)).select(LINE, "text").iter_rows():
            self._check_fields(number, split_line(written, separator))
        return rows.select(LINE, *(cell(names.index(column)).alias(column) for column in columns))

    def _check_fields(self, line: int, cells: Sequence[str]) -> None:
        """A row with a field too many or too few has its values under the wrong names."""
        names = self.layout.columns
        if len(cells) > len(names):
            fits = not any(cells[len(names) :])
        else:
            fits = len(cells) >= self.used_fields or sum(map(bool, cells)) <= len(self.dating.columns)
        if not fits:
            raise InputError(
                f"{self.name}, line {line}: the row has {len(cells)} fields and the table {len(names)}. "
                "Mend or delete the row. A number that holds the separator must be in quotes."
            )

    def _pass_over(self, undated: pl.DataFrame, last_dated: int) -> None:
        for line, text, stamp in undated.iter_rows():
            cells = split_line(text, self.layout.separator)
            words = sum(map(bool, cells)) == 1 and not re.search(r"\d", text)
            if tuple(cells) in self.preamble or text.startswith("#") or (words and line < last_dated):
                self.remarks += 1
                continue
            mangled = re.match(r"\W*\d", stamp or "") and (
                any(map(is_number, cells)) or not re.search("[a-z]{3}", text)
            )
            if mangled:
                raise self._no_date(line, text)
            self.footer.append((line, text))
            if len(self.footer) > _LONGEST_FOOTER:
                break
        if self.footer and (self.footer[0][0] < last_dated or len(self.footer) > _LONGEST_FOOTER):
            raise self._no_date(*self.footer[0])

    def _no_date(self, line: int, text: str) -> InputError:
        return InputError(
            f"{self.name}, line {line}: the row {text[:60]!r} has no date that can be read in column "
            f"{self.dating.date}. Mend or delete the row, or give the spelling with date_format."
        )


def _numbered(frame: pl.DataFrame, line: int) -> pl.DataFrame:
    return frame.hstack([pl.Series(LINE, np.arange(line, line + len(frame)))])


def _split(text: pl.Expr, separator: str, quoted: bool) -> pl.Expr:
    """Each line's cells. Where there are quotes, each cell keeps them and the separator before it."""
    if separator == " ":
        text = text.str.strip_chars().str.replace_all(r"\s+", " ")
    if not quoted:
        return text.str.split(separator)
    mark = rf"\x{ord(separator):02x}"
    return (pl.lit(separator) + text).str.extract_all(rf'{mark}(?: *=?"(?:[^"]|"")*")?[^{mark}]*')
