"""What every kind of file comes down to: named columns of cells, in batches."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from volsweep.data.reading.dating import Dating
from volsweep.data.reading.vendors import Vendor

LINE = "\0line"
"""The column of line numbers, under a name that no file's column has."""
SAMPLE_ROWS = 200


@dataclass
class Cells:
    name: str
    sample: dict[str, list[str]]
    """The first cells of each column, as text."""
    dating: Dating
    read: Callable[[Sequence[str], Collection[str]], Iterator[pl.DataFrame]]
    """Batches of the columns named first, and `LINE`. Those named second may come as floats already."""
    form: str
    """The kind of file, in words."""
    vendor: Vendor = field(default_factory=Vendor)
    separator: str | None = None
    """Of a text file. Other files have rows, not lines, and their own types."""
    headed: bool = True
    notes: list[str] = field(default_factory=list)
