"""Data for the page's script, kept small: long series travel as bytes, and each of them once."""

import base64
import json
from typing import Any

import numpy as np


def as_json(content: object) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


class Arrays:
    """Takes the NumPy arrays out of figures, and leaves `{"array": number}` in their place."""

    def __init__(self) -> None:
        self._numbers: dict[tuple[str, str], int] = {}
        self.size = 0
        """The bytes of all that was packed so far."""

    def packed(self, figure: dict[str, Any]) -> Any:
        text = json.dumps(figure, default=self._reference, separators=(",", ":"), allow_nan=False)
        self.size += len(text) + 5 * text.count("<")
        return json.loads(text)

    def payload(self) -> list[tuple[str, str]]:
        return list(self._numbers)

    def _reference(self, values: np.ndarray) -> dict[str, int]:
        if values.dtype.kind == "M":
            kind, raw = "days", values.astype("datetime64[D]").astype("<i4")
        else:
            kind, raw = "numbers", np.clip(values, -3e38, 3e38).astype("<f4")
        key = kind, base64.b64encode(raw.tobytes()).decode()
        if key not in self._numbers:
            self._numbers[key] = len(self._numbers)
            self.size += len(key[1])
        return {"array": self._numbers[key]}
