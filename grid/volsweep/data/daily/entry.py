"""The keys of `daily` and `implied` sources."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from volsweep.data.entry import FileEntry, Name
from volsweep.data.intraday.clocks import parse_time_of_day, parse_zone
from volsweep.data.reading.names import QUARTICITIES, VARIANCES


def _with_its_zone(value: Any) -> str:
    time = parse_time_of_day(value)
    if not re.search("[A-Za-z+-]", str(value)):
        raise ValueError(f'name the time zone too, as in "{time.reading} UTC" or "{time.reading} America/New_York"')
    return str(time)


ZonedTime = Annotated[str, BeforeValidator(_with_its_zone)]
Proxy = Literal["parkinson", "garman_klass", "rogers_satchell", "squared_return"]


class DatedEntry(FileEntry):
    """Files with a row a day."""

    units: Literal["decimal", "percent"] | None = None
    timezone: str | None = None
    """The zone whose calendar gives the day of an epoch, or of a stamp with an offset."""
    conflicts: Literal["first", "last"] | None = None
    """Which of the differing rows for one day to keep."""

    @field_validator("units", mode="before")
    @classmethod
    def _squared_or_not(cls, units: Any) -> Any:
        if not isinstance(units, str):
            return units
        return "percent" if re.fullmatch(r"(percent|pct|%)[-_ ^*]*(squared|sq|2|²)?", units.lower()) else units.lower()

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, timezone: str | None) -> str | None:
        return timezone and str(parse_zone(timezone))


class DailyEntry(DatedEntry):
    rv: Name | None = None
    rv_ss: Name | None = None
    rv_pos: Name | None = None
    rv_neg: Name | None = None
    medrv: Name | None = None
    bv: Name | None = None
    medrq: Name | None = None
    tq: Name | None = None
    rq: Name | None = None
    n_returns: Annotated[int, Field(gt=0, strict=True)] | str | None = None
    """The number of intraday returns in a day, or the column that holds it."""
    columns: dict[str, Name] = Field(default_factory=dict)
    """The user's own series: the name that regressors use, and the file's column."""
    holds: Literal["close", "rv"] | None = None
    """What the values are, in a file with a column for each symbol."""
    proxy: Proxy | None = None
    day_end: ZonedTime | None = None

    @field_validator("n_returns", mode="before")
    @classmethod
    def _count_or_column(cls, value: Any) -> Any:
        return int(value) if isinstance(value, str) and value.isdigit() else value

    @model_validator(mode="after")
    def _one_way_to_choose(self) -> Self:
        if self.holds and self.chosen_columns():
            raise ValueError("holds says what every column is, so no column can be named beside it. Use symbol")
        return self

    def chosen_columns(self) -> dict[str, str]:
        named = {key: getattr(self, key, None) for key in (*VARIANCES, *QUARTICITIES, "n_returns")}
        return self.columns | super().chosen_columns() | {k: name for k, name in named.items() if isinstance(name, str)}


class ImpliedEntry(DatedEntry):
    observed_at: ZonedTime | None = None
    carry: int = Field(3, ge=0, le=10)
    """The most weekdays for which a quote stands in for missing ones."""
