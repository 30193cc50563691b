"""The digests under which work is stored."""

import hashlib
import json

import numpy as np
from numpy.typing import NDArray

from volsweep.data.panel import Panel


def digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:32]


def day_digests(panel: Panel) -> NDArray[np.uint64]:
    """A digest of each day's row, by which two versions of a panel find how many first days they share."""
    names = sorted(panel.columns)
    rows = np.column_stack([panel.dates.astype("datetime64[D]").astype(float), *(panel[name] for name in names)])
    rows = np.where(np.isnan(rows), np.nan, rows).astype("<f8", order="C")  # NaN has many spellings
    salted, hashed = hashlib.blake2b(digest_size=8, key=digest(names, *panel.traits().items()).encode()), bytearray()
    for row in rows.view(f"V{8 * rows.shape[1]}").ravel().tolist():
        (own := salted.copy()).update(row)
        hashed += own.digest()
    return np.frombuffer(hashed, "<u8")
