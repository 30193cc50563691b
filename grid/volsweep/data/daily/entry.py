"""The keys of `daily` and `implied` sources."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from volsweep.data.entry import FileEntry, Name
from volsweep.data.intraday.clocks import parse_time_of_day, parse_zone
from volsweep.data.reading.names import QUARTICITIES, VARIANCES
from volsweep.data.sessions import CalendarName, DaysPerYear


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
    calendar: CalendarName | None = None
    days_per_year: DaysPerYear | None = None
    """These two are the asset's keys, which any of its sources may give."""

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
    holds: Literal["close", "rv", "returns", "pnl"] | None = None
    """What the values are, where their columns' names do not say."""
    return_type: Literal["simple", "log", "gross"] | None = None
    return_units: Literal["percent", "decimal"] | None = None
    pnl_type: Literal["change", "level"] | None = None
    scale: Literal["variance", "volatility", "annualised", "annualised_variance"] | None = None
    """What the measures of variance are written as."""
    proxy: Proxy | None = None
    day_end: ZonedTime | None = None

    @field_validator("n_returns", mode="before")
    @classmethod
    def _count_or_column(cls, value: Any) -> Any:
        return int(value) if isinstance(value, str) and value.isdigit() else value

    @field_validator("scale", "holds", mode="before")
    @classmethod
    def _other_spellings(cls, word: Any) -> Any:
        if not isinstance(word, str):
            return word
        word = re.sub("[ -]", "_", word.lower()).replace("annualized", "annualised")
        return {"annualised_volatility": "annualised", "return": "returns", "p&l": "pnl"}.get(word, word)

    @model_validator(mode="before")
    @classmethod
    def _implied_content(cls, raw: Any) -> Any:
        if isinstance(raw, dict) and raw.get("pnl_type") and not raw.get("holds"):
            return raw | {"holds": "pnl"}
        return raw

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.holds in ("close", "rv") and len(self.chosen_columns()) > (self.column is not None):
            raise ValueError(
                f"holds: {self.holds} says what every column is. Choose one with column, or leave holds out"
            )
        if (self.return_type or self.return_units) and self.holds not in (None, "returns"):
            raise ValueError(f"return_type and return_units describe returns, not {self.holds}. Leave them out")
        if self.pnl_type and self.holds != "pnl":
            raise ValueError(f"pnl_type describes P&L, not {self.holds}. Leave it out")
        return self

    def chosen_columns(self) -> dict[str, str]:
        named = {key: getattr(self, key, None) for key in (*VARIANCES, *QUARTICITIES, "n_returns")}
        chosen = super().chosen_columns()
        if self.holds == "rv" and self.column:
            chosen["rv"] = chosen.pop("close")
        return self.columns | chosen | {key: name for key, name in named.items() if isinstance(name, str)}


class ImpliedEntry(DatedEntry):
    observed_at: ZonedTime | None = None
    carry: int = Field(3, ge=0, le=10)
    """The most weekdays for which a quote stands in for missing ones."""
