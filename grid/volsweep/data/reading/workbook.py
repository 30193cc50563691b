"""Excel and OpenDocument workbooks. A sheet is written out as text, and then read like any other file."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from volsweep.data.entry import FileEntry
from volsweep.data.reading.blocks import unreadable
from volsweep.data.reading.cells import Cells
from volsweep.data.reading.names import require_name
from volsweep.data.reading.text import text_cells
from volsweep.foundation.errors import InputError


def workbook_cells(path: Path, entry: FileEntry) -> Cells:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = book.sheet_names
        if entry.sheet is not None:
            sheets = [require_name(entry.sheet, sheets, f"{path}: sheet", "sheet")]
        texts = {sheet: _as_text(book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)) for sheet in sheets}
    except (CalamineError, OSError) as error:
        raise unreadable(path, error) from None
    tables, refusals = {}, []
    for sheet in sorted(texts, key=lambda sheet: -len(texts[sheet])):
        try:
            tables[sheet] = _sheet_cells(path, texts[sheet], entry)
        except InputError as refusal:
            refusals.append(refusal)
    if not tables:
        raise refusals[0]
    if len(tables) > 1:
        raise InputError(f"{path}: several sheets hold dated tables. Choose one with sheet: {', '.join(tables)}.")
    [(sheet, cells)] = tables.items()
    return replace(cells, form=f"workbook, sheet {sheet}")


def _sheet_cells(path: Path, text: bytes, entry: FileEntry) -> Cells:
    return text_cells(str(path), lambda: [text], entry.model_copy(update={"encoding": "utf-8"}))


def _as_text(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = [_cell_text(cell) for cell in row]
        if len(cells) == 1:
            # A CSV file opened under another locale lands whole in the first column.
            text.write(cells[0] + "\n")
        else:
            writer.writerow(cells)
    return text.getvalue().encode()


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        # The exponent proves that the point is a decimal point.
        return str(int(cell)) if cell.is_integer() else f"{cell!r}{'e0' if repr(cell)[-4:-3] == '.' else ''}"
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):
        return (datetime.min + cell % timedelta(days=1)).time().isoformat()
    return " ".join(str(cell).split())
