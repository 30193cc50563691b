"""Tables are put together as columns and become a DataFrame once, since pandas takes a millisecond to join two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

Columns = dict[str, Any]
"""By name: an array or a list with a value for each row, or one value for all. `cell` is never a single value."""


def stacked(parts: Sequence[Columns]) -> pd.DataFrame:
    """The rows of all the parts, which have the same columns."""
    sizes = [len(part["cell"]) for part in parts]
    return pd.DataFrame({name: _joined([part[name] for part in parts], sizes) for name in parts[0]}, copy=False)


def _joined(pieces: list[Any], sizes: list[int]) -> Any:
    if isinstance(pieces[0], ExtensionArray):
        return type(pieces[0])._concat_same_type(pieces)
    whole: list[Any] = [
        [piece] * size if np.isscalar(piece) else piece for piece, size in zip(pieces, sizes, strict=True)
    ]
    return np.concatenate(whole)
