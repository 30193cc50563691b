"""Which columns of a daily file hold what: beside the usual fields, returns, P&L and an adjusted close."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from volsweep.data.daily.entry import DailyEntry, DatedEntry
from volsweep.data.daily.series import ADJUSTED, CHANGES, RETURNS, UNADJUSTED, Values
from volsweep.data.daily.shapes import (
    LARGEST_PERCENT,
    could_be_changes,
    is_surely_gross,
    is_two_sided,
    likely_content,
    usual_size,
)
from volsweep.data.reading.change_names import ADJUSTED_NAMES, ChangeName, change_meaning, price_name
from volsweep.data.reading.fields import Fields, listed
from volsweep.data.reading.names import PRICES, is_enough, is_unnamed, meaning, plain, require_name
from volsweep.data.reading.table import Table
from volsweep.foundation.errors import InputError


class Columns:
    """`filled` are the columns to look among. `many` says that the user asks for the file's symbols."""

    def __init__(
        self, table: Table, entry: DatedEntry, filled: Sequence[str], values: Callable[[str], Values], many: bool
    ) -> None:
        self.table, self.entry, self._filled, self._values = table, entry, list(filled), values
        holds = getattr(entry, "holds", None)
        self._declared = CHANGES.get(holds or "")
        self._daily = isinstance(entry, DailyEntry) and holds not in ("close", "rv")
        self._renamed: dict[str, str] = {}
        """The column of each symbol, in a file of nothing but `AAA_ret`, `BBB_ret` and so on."""
        self._gross: dict[str, bool] = {}
        self.fields = self._fields(many) if self._daily else Fields(table, entry.chosen_columns(), holds, self._filled)

    @property
    def symbols(self) -> list[str]:
        return list(self._renamed) or self.fields.symbols

    def of(self, symbol: str | None) -> dict[str, str]:
        """The column of each field, and of whatever changes or adjusted close go with them."""
        fields = self.fields
        if fields.is_wide and fields.is_bare and symbol is None:
            raise self._which()
        if self._renamed and symbol is not None and symbol not in fields.symbols:
            symbol = self._renamed[require_name(symbol, self.symbols, f"{self.table.name}: symbol", "symbol")]
        sources = fields.of(symbol)
        if not self._daily or set(sources) & set(CHANGES.values()):
            return sources
        owner = fields.owner(symbol)
        beside = None if fields.is_bare else self._change_beside(owner, sources)
        if "close" in sources and (kind := self._kind_of_close(sources["close"], beside)):
            return {kind: sources["close"]} | {field: c for field, c in sources.items() if field not in PRICES}
        if self._declared:
            return sources | {self._declared: beside or self._spare_column(sources)}
        if "close" not in sources:
            return sources | ({CHANGES[self._named[beside].kind]: beside} if beside else {})
        if self.entry.close or self.entry.column and plain(self.entry.column) == plain(sources["close"]):
            return sources | self._unadjusted(owner, sources["close"])
        adjusted = self._adjusted(owner)
        sources |= {ADJUSTED: adjusted} if adjusted and adjusted != sources["close"] else {}
        return sources | ({RETURNS: beside} if beside and self._named[beside].kind == "returns" else {})

    def peer_size(self, column: str) -> float:
        """The usual size of the file's returns, of which `column` holds one symbol's."""
        return self._peer_sizes[column in self._named]

    @cached_property
    def _peer_sizes(self) -> dict[bool, float]:
        sizes = {c: usual_size(values) for c in self._filled if is_two_sided(values := self._values(c))}
        peers = {
            named: [size for c, size in sizes.items() if (c in self._named) == named and size < LARGEST_PERCENT]
            for named in (True, False)
        }
        return {named: float(np.median(found)) if found else 0.0 for named, found in peers.items()}

    @cached_property
    def _named(self) -> dict[str, ChangeName]:
        """The columns whose names say that they hold changes, the best names first."""
        found = {column: name for column in self._filled if (name := change_meaning(column))}
        if self._declared:
            found = {column: name for column, name in found.items() if CHANGES[name.kind] == self._declared}
        else:
            found = {
                c: name for c, name in found.items() if c in self.table.faults or could_be_changes(self._values(c))
            }
            found = {c: name for c, name in found.items() if c not in getattr(self.entry, "columns", {}).values()}
        return dict(sorted(found.items(), key=lambda item: item[1].rank))

    def _fields(self, many: bool) -> Fields:
        table, chosen, named = self.table, self.entry.chosen_columns(), self._named
        rest = [column for column in self._filled if column not in named]
        usual = Fields(table, chosen, None, rest)
        found = {*usual.recognised(), *chosen}
        by_column = (many or self.entry.symbol) and not table.symbol_column
        # Under `holds`, a column Value or Last among others may be a symbol like them.
        labelled = named or chosen or "rv" in found or {"high", "low"} <= found or not usual.recognised("")
        priced = not by_column and plain(usual.recognised().get("close", ["value"])[0]) != "value"
        if is_enough(found) and (labelled or priced or not self._declared):
            return usual
        others = [column for column in rest if plain(column) != "volume"]
        if not named or (others and by_column):
            return Fields(table, chosen, self._declared and "close", self._filled)
        alone = [column for column, name in named.items() if not name.symbol]
        if alone or len(named) == 1:
            column = (alone or list(named))[0]
            return Fields(table, chosen | {CHANGES[named[column].kind]: column}, None, rest)
        for column, name in named.items():
            self._renamed.setdefault(name.symbol, column)
        return Fields(table, {}, "close", [column for column in self._filled if column in self._renamed.values()])

    def _kind_of_close(self, column: str, beside: str | None) -> str | None:
        """The key of the changes that stand where a close was looked for."""
        if self._declared:
            return self._declared if beside is None or "close" in self.fields.chosen else None
        if self.entry.close:
            return None
        if column in self._named:
            return CHANGES[self._named[column].kind]
        vague = meaning(column) is None or plain(column) == "value"
        if vague and column not in self._gross:
            self._gross[column] = is_surely_gross(self._values(column))
        return RETURNS if vague and self._gross[column] else None

    @cached_property
    def _by_owner(self) -> dict[str, list[str]]:
        owned: dict[str, list[str]] = {}
        for column, name in self._named.items():
            owned.setdefault(plain(name.symbol), []).append(column)
        return owned

    def _change_beside(self, owner: str, sources: dict[str, str]) -> str | None:
        owners = [plain(owner)] if self.fields.has_several else [plain(owner), ""]
        found = [c for symbol in owners for c in self._by_owner.get(symbol, ()) if c not in sources.values()]
        if not found and self._declared and not self.fields.has_several and len(self._named) == 1:
            found = list(self._named)
        return next(iter(found), None)

    def _spare_column(self, sources: dict[str, str]) -> str:
        spare = [c for c in self._filled if c not in sources.values() and is_two_sided(self._values(c))]
        if len(spare) != 1 or self.fields.has_several:
            raise InputError(
                f"{self.table.name}: holds: it is not clear which column holds the {str(self._declared).strip()}. "
                f"Name it with column, or leave holds out. The columns are {listed(self._filled)}."
            )
        return spare[0]

    @cached_property
    def _by_price_name(self) -> dict[str, str]:
        return {price_name(column): column for column in reversed(self._filled)}

    def _adjusted(self, owner: str) -> str | None:
        names = (spelt for name in ADJUSTED_NAMES for spelt in (plain(owner) + name, name + plain(owner)))
        return next(filter(None, map(self._by_price_name.get, names)), None)

    def _unadjusted(self, owner: str, close: str) -> dict[str, str]:
        """Where the user names the adjusted close, the close that the open, high and low go with."""
        raw = self.fields.recognised(owner).get("close", [close])[0]
        fits = close == self._adjusted(owner) and raw != close and not {"open", "high", "low"} & {*self.fields.chosen}
        return {UNADJUSTED: raw} if fits else {}

    def way_to_choose(self, long: bool = False) -> str:
        """How to read a file of several value columns, with the key that their values call for."""
        columns, holds = self.fields.symbols, ""
        if self._daily and not self._declared and not self._renamed:
            contents = [likely_content(self._values(column)) for column in columns[:200]]
            content = max(("returns", "pnl", "rv", "close"), key=contents.count)
            if content != "close":
                holds = f" They do not move like prices, so also set holds: {content}"
                holds += " (or pnl, if they are changes in their own units)." if content == "returns" else "."
        every = "" if long or self.table.symbol_column else ", or make each an asset with symbols: all"
        return f"Choose one with column{every}.{holds}"

    def _which(self) -> InputError:
        if all(map(is_unnamed, self.fields.symbols)):
            return self.fields.which()
        return InputError(
            f"{self.table.name}: it has several value columns: {listed(self.fields.symbols)}. {self.way_to_choose()}"
        )
