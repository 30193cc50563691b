"""Numbers as people write them: decimal commas, thousands marks, currency signs, brackets, missing values."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import polars as pl

from volsweep.foundation.errors import InputError

MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "---", "–", "—", "?", ":", "*", "\\n", "na", "n/a", "n.a.", "n.a", "n/d", "n.d."}
    | {"nd", "nan", "-nan", "nat", "null", "(null)", "none", "nil", "missing", "<na>", "k.a.", "n.v.", "#n/a", "#na"}
    | {"#n/a n/a", "#nv", "#n/d", "#n/b", "#value!", "#div/0!", "#num!", "#ref!", "#null!"}
    | {"#n/a invalid security", "#n/a field not applicable", "#n/a requesting data...", "#n/a history", "no data"}
)
_DECORATION = r"^[=']|[$€£¥%\"]"
_DECORATED = re.compile(_DECORATION)
_ACCOUNTING = r"^\( *(\d.*\d|\d) *\)$|^(\d.*\d|\d)-$"
"""A loss as (1,234) or 1,234-."""
_ACCOUNTED = re.compile(_ACCOUNTING)
_GAP = "[ '’\u00a0\u202f\u2009]"
_MULTIPLES = {"k": "e3", "m": "e6", "b": "e9"}


def _grammar(decimal: str) -> str:
    mark, other = re.escape(decimal), re.escape("," if decimal == "." else ".")
    # The groups of two are India's lakhs and crores.
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{other}|{_GAP})\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}}"
    return rf"^[-+]?(?:(?:\d+|{grouped})(?:{mark}\d*)?|{mark}\d+)(?:e[-+]?\d+|[kmb])?$"


_GRAMMARS = {decimal: re.compile(_grammar(decimal), re.ASCII) for decimal in ".,"}


def _bare(cell: str) -> str:
    bare = _DECORATED.sub("", cell).strip().lower().replace("−", "-")
    return _ACCOUNTED.sub(r"-\1\2", bare) if bare.endswith((")", "-")) else bare


def is_number(cell: str) -> bool:
    return bool(_marks(_bare(cell)))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def proven_marks(cells: Iterable[str]) -> Counter[str]:
    """How many cells are numbers under one decimal mark only."""
    return Counter(marks[0] for cell in cells if len(marks := _marks(_bare(cell))) == 1)


def _marks(cell: str) -> list[str]:
    return [mark for mark, grammar in _GRAMMARS.items() if grammar.match(cell)]


def decimal_mark(name: str, columns: Sequence[Sequence[str]], separator: str, dotted_dates: bool) -> str:
    """The decimal mark that the cells prove. Where all read both ways, as 1.234 does, the separator's usual one."""
    if proofs := proven_marks(cell for column in columns for cell in column):
        return max(".,", key=proofs.__getitem__)
    doubtful: list[tuple[str, bool]] = []
    for column in columns:
        cells = [_bare(cell) for cell in column]
        if either := [cell for cell in cells if ("," in cell or "." in cell) and _marks(cell)]:
            # A series that changes sign and is never below one in size counts in thousands as likely as not.
            doubtful.append((either[0], any(re.fullmatch(r"-\d.*|\d{3}", cell) for cell in cells)))
    if not doubtful:
        return "."
    marks = sorted({"," if "," in cell else "." for cell, _ in doubtful})
    beside_hundreds = any(beside for _, beside in doubtful)
    continental = dotted_dates and separator == ";"
    if marks == ["."] and (separator == "," or not (beside_hundreds or continental)):
        return "."
    if marks == [","] and separator == ";" and not beside_hundreds:
        return ","
    raise InputError(
        f"{name}: the mark in {doubtful[0][0]} can be a decimal or a thousands mark. Set decimal: '.' or decimal: ','."
    )


def parse_numbers(cells: pl.Series, decimal: str) -> tuple[pl.Series, int | None]:
    """Floats with null for a missing value, and the first row, if any, that holds something else."""
    if cells.dtype.is_numeric() or cells.dtype == pl.Null:
        values = cells.cast(pl.Float64)
        if math.isfinite(values.sum()):
            return values, None
        return values.fill_nan(None), _first(values.is_infinite())
    text = cells.cast(pl.String)
    if decimal == "." or not text.str.contains(".", literal=True).any():
        values = (text if decimal == "." else text.str.replace(",", ".", literal=True)).cast(pl.Float64, strict=False)
        if values.null_count() == text.null_count() + (text == "").sum():
            return parse_numbers(values, decimal)
    bare = text.str.replace_all(_DECORATION, "").str.strip_chars().str.to_lowercase().str.replace("−", "-")
    bare = bare.str.replace(_ACCOUNTING, "-${1}${2}")
    digits = bare.str.replace_all(f"{_GAP}|[{',' if decimal == '.' else '.'}]", "")
    floats = digits.str.replace_many({",": ".", **_MULTIPLES}).cast(pl.Float64, strict=False)
    valid = bare.str.contains(_grammar(decimal)) & floats.is_finite().fill_null(False)
    return floats.set(~valid.fill_null(False), None), _first(~valid & ~bare.is_in(list(MISSING)))


def _first(flags: pl.Series) -> int | None:
    rows = flags.arg_true()
    return rows[0] if len(rows) else None
