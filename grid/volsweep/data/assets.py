"""A study's `assets` block as assets: keys checked, files found, daily data read, many-symbol entries expanded."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from volsweep.data.daily.entry import DailyEntry, ImpliedEntry
from volsweep.data.daily.implied import Quotes
from volsweep.data.daily.series import Series
from volsweep.data.entry import Name, Names
from volsweep.data.intraday import IntradayEntry
from volsweep.data.reading.names import find_name, require_name
from volsweep.data.reading.paths import SYMBOL, Source, absolute, is_path
from volsweep.data.sessions import CalendarName, DaysPerYear, Schedule
from volsweep.data.sources import Files, daily_series, implied_quotes
from volsweep.foundation.errors import InputError
from volsweep.foundation.settings import Settings, validated


class Maturities(Settings):
    daily: Any = None
    weekly: Any = None
    monthly: Any = None


class BySymbol(Settings):
    by_symbol: dict[Name, Any]


class AssetEntry(Settings):
    daily: Any = None
    intraday: Any = None
    implied: Maturities = Maturities.model_construct()
    symbols: Names | None = None
    """`all` or a list: the entry then stands for one asset a symbol."""
    portfolio: dict[Name, Annotated[float, Field(allow_inf_nan=False, strict=True)]] | None = None
    """The weights of other assets of the study."""
    calendar: CalendarName | None = None
    days_per_year: DaysPerYear | None = None


@dataclass(frozen=True, eq=False)
class Asset:
    """Daily data are small, and travel with the asset. Intraday files are read by `load_panels`."""

    name: str
    target: str
    daily: Sequence[Series]
    daily_entries: Sequence[DailyEntry]
    implied: Mapping[str, Quotes]
    intraday_entry: IntradayEntry | None
    intraday_files: Sequence[Source]
    schedule: Schedule = field(default_factory=Schedule)
    members: Sequence[tuple["Asset", float]] = ()
    """Of a portfolio, with their weights."""

    @property
    def intraday(self) -> bool:
        return self.intraday_entry is not None

    @property
    def size(self) -> int:
        """The bytes of its intraday files."""
        own = sum(file.stat().st_size for file in self.intraday_files if is_path(file))
        return own + sum(member.size for member, _ in self.members)


def resolve_assets(raw: Mapping[str, Any], base: Path, target: str = "variance") -> list[Asset]:
    """Relative paths start at `base`. The study's `target` decides which days make an asset's calendar."""
    assets: dict[str, Asset] = {}
    weights: dict[str, Mapping[str, float]] = {}
    for name, given in raw.items():
        entry = _Entry(name, given, base)
        if entry.weights:
            weights[entry.name] = entry.weights
        for asset in entry.assets(target):
            if assets.setdefault(asset.name, asset) is not asset:
                raise InputError(
                    f"assets.{name}: there are two assets named {asset.name}. Write {SYMBOL} in the entry's name, "
                    f'as in "{SYMBOL} hourly", to tell them apart.'
                )
    return [_with_members(name, assets, weights, ()) for name in assets]


def _with_members(
    name: str, assets: Mapping[str, Asset], weights: Mapping[str, Mapping[str, float]], above: tuple[str, ...]
) -> Asset:
    if name not in weights:
        return assets[name]
    key = f"assets.{name}.portfolio"
    if name in above:
        raise InputError(f"{key}: it holds itself ({' holds '.join([*above, name])}). Leave one of them out.")
    names = [require_name(member, list(assets), key, "asset") for member in weights[name]]
    members = [_with_members(member, assets, weights, (*above, name)) for member in names]
    # What the portfolio leaves unsaid, it has from its assets if they agree.
    shared = (set(values) for values in zip(*(member.schedule for member in members), strict=True))
    inherited = zip(assets[name].schedule, shared, strict=True)
    schedule = Schedule._make(own or (theirs.pop() if len(theirs) == 1 else None) for own, theirs in inherited)
    return replace(assets[name], schedule=schedule, members=list(zip(members, weights[name].values(), strict=True)))


def resolved_entries(raw: Mapping[str, Any], base: Path, keep: Callable[[Any], Path]) -> dict[str, Any]:
    """The block with every path absolute. `keep` saves a DataFrame and says where."""

    def source(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [source(part) for part in value]
        if not isinstance(value, Mapping):
            return None if value is None else absolute(value, base) if is_path(value) else str(keep(_as_frame(value)))
        if "by_symbol" in value:
            return {"by_symbol": {symbol: source(part) for symbol, part in value["by_symbol"].items()}}
        return {**value, "path": source(value["path"])}

    def asset(entry: Mapping[str, Any]) -> dict[str, Any]:
        resolved = {**entry, **{key: source(entry[key]) for key in ("daily", "intraday") if key in entry}}
        if entry.get("implied"):
            resolved["implied"] = {maturity: source(value) for maturity, value in entry["implied"].items()}
        return resolved

    return {name: asset(entry) for name, entry in raw.items()}


def _as_frame(data: Any) -> Any:
    """A Series or a Polars DataFrame as a pandas DataFrame."""
    data = data.to_pandas() if hasattr(data, "to_pandas") else data
    return data.to_frame("value" if data.name is None else data.name) if data.ndim == 1 else data


class _Entry:
    def __init__(self, name: str, raw: Any, base: Path) -> None:
        self.name, self.key = str(name), f"assets.{name}"
        key = self.key
        if not isinstance(raw, Mapping):
            raise InputError(f"{key}: say what kind of data this is, as in {name}: {{daily: FILE}}.")
        if raw.get("implied") is not None and not isinstance(raw["implied"], Mapping):
            raise InputError(f"{key}.implied: name the maturity, as in implied: {{monthly: FILE}}.")
        entry = validated(AssetEntry, {part: value for part, value in raw.items() if value is not None}, key)
        self.wanted = entry.symbols
        listed = entry.daily if isinstance(entry.daily, list | tuple) else [entry.daily]
        self.daily = [Files(DailyEntry, part, f"{key}.daily", base) for part in listed if part is not None]
        self.intraday = None
        if entry.intraday is not None:
            self.intraday = Files(IntradayEntry, entry.intraday, f"{key}.intraday", base)
        self.implied: dict[str, Files[ImpliedEntry] | dict[str, Files[ImpliedEntry]]] = {}
        for maturity, part in entry.implied:
            place = f"{key}.implied.{maturity}"
            if isinstance(part, Mapping) and "by_symbol" in part:
                parts = validated(BySymbol, part, place).by_symbol.items()
                self.implied[f"iv_{maturity}"] = {s: Files(ImpliedEntry, p, f"{place}.{s}", base) for s, p in parts}
            elif part is not None:
                self.implied[f"iv_{maturity}"] = Files(ImpliedEntry, part, place, base)
        self.weights, self._own = entry.portfolio, entry
        if entry.portfolio is not None:
            if self.daily or self.intraday or self.wanted:
                raise InputError(
                    f"{key}: a portfolio has no daily or intraday source and no symbols. Make two entries."
                )
            if not any(entry.portfolio.values()):
                raise InputError(f"{key}.portfolio: give some asset a weight, as in portfolio: {{KO: 0.7, XOM: 0.3}}.")
        elif not (self.daily or self.intraday or self.implied):
            raise InputError(f"{key}: an asset needs a daily, an intraday or an implied source, or a portfolio.")

    def _schedule(self, symbol: str | None) -> Schedule:
        """The asset's keys, which its sources may give instead."""
        implied = (
            f.get(find_name(symbol or "", list(f)) or "") if isinstance(f, dict) else f for f in self.implied.values()
        )
        entries = [self._own, *(files.entry for files in (*self.daily, *implied) if files)]
        given = {key: {getattr(entry, key) for entry in entries} - {None} for key in Schedule._fields}
        for key, values in given.items():
            if len(values) > 1:
                raise InputError(f"{self.key}: {key} is both {' and '.join(sorted(map(str, values)))}. Give it once.")
        return Schedule(**{key: values.pop() for key, values in given.items() if values})

    def assets(self, target: str) -> Iterator[Asset]:
        for symbol in self._symbols():
            name = self.name if symbol is None else self.name.replace(SYMBOL, symbol) if SYMBOL in self.name else symbol
            daily = [files for files in self.daily if files.has(symbol)]
            entry, sources = None, ()
            if self.intraday:
                own = {"path": None, "symbol": self.intraday.inner_symbol(symbol)}
                entry, sources = self.intraday.entry.model_copy(update=own), tuple(self.intraday.sources(symbol))
            yield Asset(
                name,
                target,
                [part for files in daily for part in daily_series(files, symbol)],
                [files.entry.model_copy(update={"path": None}) for files in daily],
                dict(self._quotes(symbol)),
                entry,
                sources,
                self._schedule(symbol),
            )

    def _quotes(self, symbol: str | None) -> Iterator[tuple[str, Quotes]]:
        for column, files in self.implied.items():
            if isinstance(files, dict):
                if listed := find_name(symbol or "", list(files)):
                    yield column, implied_quotes(files[listed], None)
            elif files.has(symbol):
                yield column, implied_quotes(files, symbol)

    def _symbols(self) -> Sequence[str | None]:
        """Those of the entry's first source, or just None for an entry of one asset."""
        sources: list[Any] = [*filter(None, [self.intraday]), *self.daily, *reversed(self.implied.values())]
        if self.weights:
            if any(isinstance(files, dict) or files.by_path is not None for files in sources):
                raise InputError(f"{self.key}.implied: a portfolio is one asset. Name one file for each maturity.")
            return [None]
        first = sources[0]
        if self.wanted is None and isinstance(first, Files) and first.by_path is None:
            if any(isinstance(files, dict) or files.by_path is not None for files in sources):
                raise InputError(f"{self.key}: a source is given by symbol, but the entry is one asset. Add symbols.")
            return [None]
        found = list(first) if isinstance(first, dict) else first.find_symbols()
        if not found:
            raise InputError(
                f"{self.key}.symbols: no symbols were found in the data. Leave symbols out for one asset, name their "
                "column with symbol_column, "
                f"say what the columns of a wide file are with holds, or write {SYMBOL} in the path."
            )
        for files in self.implied.values():
            for symbol in files if isinstance(files, dict) else ():
                require_name(symbol, found, f"{self.key}.implied: by_symbol", "symbol")
        if self.wanted in (None, ("all",)):
            return found
        return [require_name(symbol, found, f"{self.key}.symbols", "symbol") for symbol in self.wanted]
