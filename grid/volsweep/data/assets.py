"""A study's `assets` block as assets: keys checked, files found, daily data read, many-symbol entries expanded."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from volsweep.data.daily.entry import DailyEntry, ImpliedEntry
from volsweep.data.daily.implied import Quotes
from volsweep.data.daily.series import Series
from volsweep.data.entry import Name, Names
from volsweep.data.intraday import IntradayEntry
from volsweep.data.reading.names import find_name, require_name
from volsweep.data.reading.paths import SYMBOL, Source, absolute, is_path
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

    @property
    def intraday(self) -> bool:
        return self.intraday_entry is not None

    @property
    def size(self) -> int:
        """The bytes of its intraday files."""
        return sum(file.stat().st_size for file in self.intraday_files if is_path(file))


def resolve_assets(raw: Mapping[str, Any], base: Path, target: str = "variance") -> list[Asset]:
    """Relative paths start at `base`. The study's `target` decides which days make an asset's calendar."""
    assets: dict[str, Asset] = {}
    for name, entry in raw.items():
        for asset in _Entry(name, entry, base).assets(target):
            if assets.setdefault(asset.name, asset) is not asset:
                raise InputError(
                    f"assets.{name}: there are two assets named {asset.name}. Write {SYMBOL} in the entry's name, "
                    f'as in "{SYMBOL} hourly", to tell them apart.'
                )
    return list(assets.values())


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
        if not (self.daily or self.intraday or self.implied):
            raise InputError(f"{key}: an asset needs a daily, an intraday or an implied source.")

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
        first = sources[0]
        if self.wanted is None and isinstance(first, Files) and first.by_path is None:
            if any(isinstance(files, dict) or files.by_path is not None for files in sources):
                raise InputError(f"{self.key}: a source is given by symbol, but the entry is one asset. Add symbols.")
            return [None]
        found = list(first) if isinstance(first, dict) else first.find_symbols()
        if not found:
            raise InputError(
                f"{self.key}.symbols: no symbols were found in the data. Name their column with symbol_column, "
                f"say what the columns of a wide file are with holds, or write {SYMBOL} in the path."
            )
        for files in self.implied.values():
            for symbol in files if isinstance(files, dict) else ():
                require_name(symbol, found, f"{self.key}.implied: by_symbol", "symbol")
        if self.wanted in (None, ("all",)):
            return found
        return [require_name(symbol, found, f"{self.key}.symbols", "symbol") for symbol in self.wanted]
