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
    salt = digest(names, *panel.traits().items()).encode()
    hashed = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8, key=salt).digest() for row in rows)
    return np.frombuffer(hashed, "<u8")
