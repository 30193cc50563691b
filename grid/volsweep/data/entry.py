"""The keys that say how a file is read, whatever it holds."""

import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, field_validator

from volsweep.foundation.settings import Settings


def _as_name(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("YAML reads a bare ON, OFF, YES or NO as true or false. Put the name in quotes")
    return str(value) if isinstance(value, int | float) else value


def _as_names(value: Any) -> Any:
    if isinstance(value, str):
        return [name.strip() for name in value.split(",")]
    return value if isinstance(value, list | tuple | None) else [value]


Name = Annotated[str, BeforeValidator(_as_name)]
"""A column's or a symbol's name. YAML reads a ticker such as 7203 as a number."""
Names = Annotated[tuple[Name, ...], BeforeValidator(_as_names)]

_ORDER_WORDS = {"dayfirst": "dmy", "monthfirst": "mdy", "yearfirst": "ymd"}
_SEPARATOR_WORDS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class FileEntry(Settings):
    """A file and what it leaves open. Every key but `path` is detected where the file shows it."""

    path: Any = None
    """A file, a glob, a list of either, or a DataFrame."""
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Name | None = None
    member: str | None = None
    """A glob over the files in a zip archive."""
    names: Names | None = None
    """The columns of a file that has no header, from left to right."""
    ignore: Names = ()
    """Columns to leave unread."""
    date: Name | None = None
    """The column of dates or timestamps."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    date_format: str | None = None
    """A strftime pattern, for a spelling that is not detected."""
    symbol: Name | None = None
    """The one symbol to take from a file of many."""
    symbol_column: Name | None = None
    column: Name | None = None
    """The one value column to take from several. It is read as `close`."""
    open: Name | None = None
    high: Name | None = None
    low: Name | None = None
    close: Name | None = None
    bid: Name | None = None
    ask: Name | None = None
    volume: Name | None = None

    @field_validator("date_order", mode="before")
    @classmethod
    def _initials(cls, order: Any) -> Any:
        """`DMY`, `dd/mm/yyyy` and `day-first` are all dmy."""
        if not isinstance(order, str):
            return order
        letters = re.sub("[^a-z]", "", order.lower())
        return _ORDER_WORDS.get(letters) or re.sub(r"([dmy])\1+", r"\1", letters)

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        separator = separator and _SEPARATOR_WORDS.get(separator, separator)
        if separator is not None and len(separator.encode()) != 1:
            raise ValueError("should be one character, or tab, space, comma or semicolon")
        return separator

    def chosen_columns(self) -> dict[str, str]:
        """The file's columns that the user has named, by what they hold."""
        chosen = {key: getattr(self, key) for key in ("open", "high", "low", "close", "bid", "ask", "volume")}
        chosen["close"] = self.close or self.column
        return {key: name for key, name in chosen.items() if name is not None}
