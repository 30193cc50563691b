"""A pack: the forecasts of many cells in one file, with a row for each cell and its arrays as raw bytes.

One file for each batch keeps an object store's requests few, and cells with equal forecasts take the room of one.
The numbers' first bytes come together, then their second and so on, since signs and exponents repeat.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from volkernels.core.status import Status
from volsweep.models.cell import Forecasts
from volsweep.storage.checked import UNREADABLE, Damaged, decoded, encoded
from volsweep.storage.keys import digest

PREFIX = "pack-"
_LABELS = [status.label for status in sorted(Status)]
_CODES = {label: code for code, label in enumerate(_LABELS)}


class Entry(NamedTuple):
    """A cell's forecasts at the origins from `start` to before `stop`."""

    recipe: str
    start: int
    stop: int
    every_fit: bool
    """Whether it has the parameters of all its fits, and not just the newest."""


def pack_name(entries: Sequence[Entry]) -> str:
    """The same work gets the same name, so a task that runs twice leaves one file."""
    return f"{PREFIX}{digest(sorted(entries))}.parquet"


def encode_pack(cells: Mapping[Entry, Forecasts]) -> memoryview:
    # Equal forecasts become neighbours, where the compressor finds them.
    rows = sorted(cells.items(), key=lambda row: row[1].forecast[-1:].tobytes())
    about, origins, statuses, numbers = [], [], [], []
    for entry, made in rows:
        parameters = [values[None if entry.every_fit else -1 :] for values in made.parameters.values()]
        about.append(json.dumps([entry, _LABELS, made.es is not None, list(made.weights), list(made.parameters)]))
        origins.append(np.diff(made.origins, prepend=0).astype("<i4").tobytes())
        statuses.append(made.status.astype(np.int8).tobytes())
        series = [made.forecast, *([] if made.es is None else [made.es]), *made.weights.values(), *parameters]
        # Bytes, since Arrow never frees a memoryview that it has put in an array.
        numbers.append(np.concatenate(series, dtype="<f8").view(np.uint8).reshape(-1, 8).T.copy().tobytes())
    columns = {"origins": origins, "status": statuses, "numbers": numbers}
    table = pa.table({"about": about} | {name: pa.array(blobs, pa.large_binary()) for name, blobs in columns.items()})
    return encoded(table, {"entries": json.dumps(list(cells))})


def listed_entries(footer: pq.FileMetaData) -> list[Entry]:
    """What a pack says that it holds. No checksum covers this, so it only says where to look."""
    try:
        return [Entry(str(a), int(b), int(c), bool(d)) for a, b, c, d in json.loads(footer.metadata[b"entries"])]
    except UNREADABLE:
        raise Damaged from None


def decode_pack(content: bytes) -> dict[Entry, Forecasts]:
    found = {}
    for about, steps, codes, numbers in zip(*decoded(content).to_pydict().values(), strict=True):
        fields, labels, has_es, members, names = json.loads(about)
        entry, origins = Entry(*fields), np.cumsum(np.frombuffer(steps, "<i4"), dtype=np.int64)
        if (status := status_codes(labels, np.frombuffer(codes, np.int8))) is None:
            continue
        values = np.frombuffer(numbers, np.uint8).reshape(8, -1).T.copy().view("<f8").ravel()
        whole = 1 + has_es + len(members)
        series = values[: whole * len(origins)].reshape(whole, len(origins))
        weights = dict(zip(members, series[1 + has_es :], strict=True))
        made = Forecasts(origins, series[0], status, series[1] if has_es else None, weights)
        if names and len(origins):
            kept = values[series.size :].reshape(len(names), -1)
            parameters = np.full((len(names), len(origins)), np.nan)
            parameters[:, len(origins) - kept.shape[1] :] = kept
            made = replace(made, parameters=dict(zip(names, parameters, strict=True)))
        found[entry] = made
    return found


def status_codes(labels: Sequence[str], positions: NDArray[Any]) -> NDArray[np.int8] | None:
    """Today's codes of the stored labels, or None if a later release's is among those used."""
    codes = np.array([_CODES.get(label, -1) for label in labels], np.int8)[positions]
    return None if (codes < 0).any() else codes
