"""The names of columns that hold returns, P&L or an adjusted close. Earlier names win."""

import re
from functools import lru_cache
from typing import NamedTuple

from volsweep.data.reading.names import plain, symbol_splits

ADJUSTED_NAMES = (
    *("adjclose", "adjustedclose", "closeadj", "closeadjusted", "adjusted", "adjustedclosingprice"),
    *("adjprcwd", "adjprcnd", "adjprc", "adjprice", "adjustedprice"),
)
_BEFORE = "(?:daily|dly|simple|net|gross|log|ln|total|tot|adj|adjusted|pct|percent)*"
_AFTER = "(?:1d|daily|simple|net|gross|log|(?:in)?(?:pct|percent|decimal))*"
_PATTERNS = (
    ("returns", f"{_BEFORE}(?:ret|return)s?{_AFTER}|dretwd"),
    ("returns", "(?:dly)?retx|dretnd|retindex|pctchange|pctchg|changeratio|rendite|rendement|日?收益率"),
    ("pnl", "(?:daily|net|total|actual|clean|hypothetical)?(?:pnl|pl|pandl|profit(?:and)?loss)(?:usd|eur|gbp|jpy)?"),
)
_CRSP_INDICES = ("vwretd", "vwretx", "ewretd", "ewretx", "sprtrn")
_OTHER_RETURNS = {
    *("abs", "sq", "squared", "cum", "cumulative", "lag", "lagged", "prev", "next", "fwd", "forward", "future"),
    *("overnight", "intraday", "weekly", "monthly", "annual", "ytd", "mtd", "rolling", "mean", "avg", "expected"),
}
"""Words that make `cum_return` something else than the daily return of a symbol cum."""


class ChangeName(NamedTuple):
    kind: str
    """`returns` or `pnl`."""
    rank: int
    symbol: str = ""


@lru_cache(maxsize=4096)
def change_meaning(name: str) -> ChangeName | None:
    """For a name such as `RET`, `log_return`, `P&L` or `CAC.40.Returns`."""
    if plain(name) in _CRSP_INDICES:
        return ChangeName("returns", len(_PATTERNS), name)
    for symbol, field in (("", name), *symbol_splits(name)):
        for rank, (kind, pattern) in enumerate(_PATTERNS):
            # PL is the end of too many tickers.
            if re.fullmatch(pattern, plain(field)) and not (symbol and plain(field) == "pl"):
                words = set(re.findall("[a-z]+", symbol.lower()))
                other = words & _OTHER_RETURNS or re.fullmatch(r"\d{1,3}[dwmy]?", symbol)
                return None if other else ChangeName(kind, rank, symbol.strip(" ,()'\""))
    return None


def price_name(name: str) -> str:
    """As `plain`, and without the number in `5. adjusted close`."""
    return plain(re.sub(r"^\d[a-z]?\. ", "", name))
