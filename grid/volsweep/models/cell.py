"""One point of the grid, and its forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, slots=True)
class Cell:
    name: str
    """Unique in a study, and readable: the `cell` column of every output."""
    asset: str = field(compare=False)
    model: str = field(compare=False)
    target: str = field(compare=False)
    settings: Mapping[str, Any] = field(compare=False)
    """A value for each axis that the model reads, and for no other."""

    def __getitem__(self, axis: str) -> Any:
        return self.settings[axis]

    def get(self, axis: str, default: Any = None) -> Any:
        return self.settings.get(axis, default)

    def without(self, *axes: str) -> tuple[tuple[str, Any], ...]:
        """The settings other than `axes`, as a key for the cells that can share a fit."""
        return tuple(item for item in self.settings.items() if item[0] not in axes)


@dataclass(frozen=True, eq=False)
class Forecasts:
    """One cell's forecasts, a row for each origin.

    `forecast` is a variance in percent squared whatever the model's form, a signed VaR in percent, or an index level.
    """

    origins: NDArray[np.int64]
    """Rising positions in the panel, up to its last day: the newest ones are the live forecasts."""
    forecast: NDArray[np.float64]
    status: NDArray[np.integer[Any]]
    """Codes of `volkernels.core.status.Status`."""
    es: NDArray[np.float64] | None = None
    weights: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    """A combination's weights at each origin, by member."""
    parameters: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    """The fitted parameters that each origin's forecast used, by name."""

    def __len__(self) -> int:
        return len(self.origins)

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0, np.int64), np.empty(0), np.empty(0, np.int8))

    def take(self, rows: slice | NDArray[Any]) -> Self:
        es = None if self.es is None else self.es[rows]
        weights = {member: weight[rows] for member, weight in self.weights.items()}
        parameters = {name: values[rows] for name, values in self.parameters.items()}
        return type(self)(self.origins[rows], self.forecast[rows], self.status[rows], es, weights, parameters)

    def within(self, span: range) -> Self:
        return self.take(slice(*np.searchsorted(self.origins, [span.start, span.stop])))

    @classmethod
    def joined(cls, pieces: list[Self]) -> Self:
        """The forecasts of consecutive spans of origins as one."""
        filled = [piece for piece in pieces if len(piece)] or pieces[:1]
        members = dict.fromkeys(member for piece in filled for member in piece.weights)
        return cls(
            np.concatenate([piece.origins for piece in filled]),
            np.concatenate([piece.forecast for piece in filled]),
            np.concatenate([piece.status for piece in filled]),
            None if filled[0].es is None else np.concatenate([np.asarray(piece.es) for piece in filled]),
            {member: np.concatenate([piece._weight(member) for piece in filled]) for member in members},
            {name: np.concatenate([piece._parameter(name) for piece in filled]) for name in filled[-1].parameters},
        )

    def _weight(self, member: str) -> NDArray[np.float64]:
        """A combination may leave out a member that it did not use."""
        return self.weights[member] if member in self.weights else np.zeros(len(self))

    def _parameter(self, name: str) -> NDArray[np.float64]:
        """NaN for forecasts that were stored without it."""
        return self.parameters[name] if name in self.parameters else np.full(len(self), np.nan)
