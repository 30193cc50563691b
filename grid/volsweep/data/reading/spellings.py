"""How dates and times are written. The patterns mean the same to Python's `re` and to Polars."""

import re

_MONTH_NAMES = (
    "jan january januar jän jänner janv janvier ene enero gen gennaio janeiro januari sty",
    "feb february februar fév févr février fev fevr fevrier febrero febbraio fevereiro februari lut",
    "mar march mär märz mrz maerz mars marzo março mrt maart",
    "apr april avr avril abr abril aprile kwi",
    "may mai mayo mag maggio maio mei maj",
    "jun june juni juin junio giu giugno junho cze",
    "jul july juli juil juillet julio lug luglio julho lip",
    "aug august août aout ago agosto augustus sie",
    "sep sept september septembre septiembre set settembre setembro wrz",
    "oct october okt oktober octobre octubre ott ottobre out outubro paź",
    "nov november novembre noviembre novembro lis",
    "dec december dez dezember déc décembre decembre dic diciembre dicembre dezembro gru",
)
MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cet": 1, "cest": 2, "eet": 2, "eest": 3, "jst": 9}
"""Abbreviations that name one offset. CST, BST and IST name several."""

_WORD = "[a-zäéûçź]{3,10}"
_WEEKDAY = r"(?:[a-zäéáì]{2,10}\.?,? +)??"
_DAY = r"(?P<day>\d{1,2})(?:st|nd|rd|th|er)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?:(?:t|[ ,_:-]+)?(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,9}))?)?"
    r"|[t _-]?(?P<hhmm>\d{4})(?:(?P<ss>\d\d)[., ]?(?P<fff>\d{1,9})?)?)"
)
_ZONE = rf"(?P<zone>{'|'.join(ZONE_HOURS)})? ?(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?)?"
_TIME = rf"(?:{_CLOCK} ?(?P<half>[ap]\.?m\.?)?)? ?{_ZONE}"

_DATES = {
    "year first": r"(?P<year>\d{4})(?:[-/ ]|[.年] ?)(?P<month>\d{1,2})(?:[-/ ]|[.月] ?)(?P<day>\d{1,2})[日.]?",
    "compact": r"(?P<year>(?:18|19|20)\d\d)(?P<month>0\d|1[0-2])(?P<day>[0-3]\d)(?:\.0)?",
    "open order": rf"(?P<day>\d{{1,2}})(?:[-/ ]|\. ?)(?P<month>\d{{1,2}})(?:[-/ ]|\. ?){_YEAR}",
    "day, word": rf"{_DAY}\.?(?: de |[-/ ])?(?P<month>{_WORD})\.?(?: de |[-/ ,]*){_YEAR}",
    "word, day": rf"(?P<month>{_WORD})\.?[-/ ]*{_DAY}[-/ ,]+{_YEAR}",
    "year, word": rf"(?P<year>\d{{4}})[-/ ](?P<month>{_WORD})[-/ ](?P<day>\d{{1,2}})",
}
PATTERNS = {spelling: rf"(?i)^'?{_WEEKDAY}{date}{_TIME}$" for spelling, date in _DATES.items()}
ANY_SPELLING = "(?i)" + "|".join(re.sub(r"\(\?i\)|\?P<\w+>", "", pattern) for pattern in PATTERNS.values())
COUNT = r"^\d{5,19}(?:[.,]\d+)?$|^\d\.\d{9,}[eE]\+?\d\d?$"
"""A stamp as a number: an epoch in seconds down to nanoseconds, or a spreadsheet's count of days."""
TIME_ALONE = re.compile(rf"(?i)^(?:\d{{1,2}}:\d\d(?::\d\d(?:[.,:]\d+)?)? ?(?:[ap]m)? ?{_ZONE})$")
MONTH_ALONE = re.compile(rf"(?i)^(?:(?:19|20)\d\d[-/.m]?(?:0\d|1[0-2])|\d\d?[-/.]\d{{4}}|{_WORD}[- ](?:\d\d){{1,2}})$")
SPREADSHEET_DAYS = (10_000, 80_000)

_COMPILED = {spelling: re.compile(pattern) for spelling, pattern in PATTERNS.items()}


def spelled(cell: str) -> tuple[str, re.Match[str]] | None:
    """The spelling of a date, with or without a time, and its parts."""
    if 6 <= len(cell) <= 64:
        for spelling, pattern in _COMPILED.items():
            if (match := pattern.match(cell)) and (match["month"].isdigit() or match["month"].lower() in MONTHS):
                return spelling, match
    return None


def counted(cell: str) -> str | None:
    """`epoch` or `serial` for a number that could be a time between 1973 and 2033, or a spreadsheet's date."""
    if not re.match(COUNT, cell):
        return None
    value = float(cell.replace(",", "."))
    if SPREADSHEET_DAYS[0] <= value < SPREADSHEET_DAYS[1]:
        return "serial"
    return "epoch" if any(1e8 <= value / unit < 2e9 for unit in (1, 1e3, 1e6, 1e9)) else None
