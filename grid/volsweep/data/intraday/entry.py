"""The keys of an `intraday` source."""

from typing import Any, Literal, Self

from pydantic import field_validator, model_validator

from volsweep.data.entry import FileEntry, Name
from volsweep.data.intraday.clocks import duration_text, parse_duration, parse_session, parse_time_of_day, parse_zone

HISTDATA = "histdata"


class IntradayEntry(FileEntry):
    """Files of ticks or bars, their clock, and the trading day to cut them into."""

    timezone: str | None = None
    """The clock of stamps that carry no offset, and of a `day_end` or `session` that names no zone."""
    stamp: Literal["start", "end"] | None = None
    bar: str | None = None
    """The length of a bar, where the stamps do not show it."""
    interval: str | None = None
    day_end: str | None = None
    session: str | None = None
    overnight: bool | None = None
    """Whether a day's returns start from the previous day's close. By default they do unless there is a session."""
    weekends: Literal["fold", "keep", "drop"] | None = None
    min_returns: float = 0.5
    """The fewest returns in a day that is kept: a count, or below 1 a share of the usual count."""
    conflicts: Literal["first", "last"] | None = None
    """Which of the differing bars for one time to keep."""
    exchange: Name | None = None

    @field_validator("timezone", mode="before")
    @classmethod
    def _zone(cls, value: Any) -> str | None:
        if value is None:
            return None
        if not isinstance(value, str) or not value.strip():
            raise ValueError(f"should be a zone such as Europe/London or UTC+2, not {value!r}")
        return HISTDATA if value.lower() == HISTDATA else str(parse_zone(value))

    @field_validator("bar", "interval", mode="before")
    @classmethod
    def _length(cls, value: Any) -> str | None:
        return None if value is None else duration_text(parse_duration(value))

    @field_validator("day_end", mode="before")
    @classmethod
    def _time(cls, value: Any) -> str | None:
        if value is None:
            return None
        time = parse_time_of_day(value)
        return value if isinstance(value, str) else time.reading

    @field_validator("session", mode="before")
    @classmethod
    def _hours(cls, value: Any) -> Any:
        if value is not None:
            parse_session(value)
        return value

    @field_validator("min_returns")
    @classmethod
    def _count_or_share(cls, value: float) -> float:
        if not (0 <= value < 1 or (value >= 1 and float(value).is_integer())):
            raise ValueError(f"should be a count such as 264, or a share of the usual count such as 0.5, not {value}")
        return value

    @model_validator(mode="after")
    def _one_kind_of_day(self) -> Self:
        if self.session and self.day_end:
            raise ValueError("a session ends the day at its close. Give session or day_end, not both")
        if self.session and self.weekends == "fold":
            raise ValueError("weekends: fold is for days that run round the clock. With a session, use keep or drop")
        return self
