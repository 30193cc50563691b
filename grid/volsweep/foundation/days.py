"""A calendar day as a study's setting."""

from datetime import date, datetime
from typing import Annotated

from pydantic import BeforeValidator


def _calendar_day(value: object) -> object:
    if value is None or isinstance(value, date):
        return value
    try:
        return datetime.fromisoformat(str(value)).date()
    except ValueError:
        raise ValueError(f"{value} is not a date. Write it as 2001-02-28") from None


Day = Annotated[date | None, BeforeValidator(_calendar_day)]
