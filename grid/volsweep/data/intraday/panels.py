"""An intraday source's daily panels, from the cache where it has them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from volsweep.data.intraday.cache import cache_paths, load_panel, save_panel
from volsweep.data.intraday.clocks import duration_text, parse_duration, parse_time_of_day
from volsweep.data.intraday.entry import IntradayEntry
from volsweep.data.intraday.measuring import measure
from volsweep.data.panel import Panel
from volsweep.data.reading.stream import open_streams
from volsweep.foundation.errors import InputError

Files = Sequence[Path | pd.DataFrame]


def intraday_panels(
    name: str, entry: IntradayEntry, files: Files, intervals: Sequence[str | None] = (None,), cache: Path | None = None
) -> list[Panel]:
    """A panel for each of `intervals`, where None is the entry's own. The files are parsed once at most."""
    wanted = _spelt_alike(intervals, entry)
    paths = dict(zip(wanted, cache_paths(cache, entry, files, wanted), strict=True)) if cache else {}
    panels = {interval: panel for interval, path in paths.items() if (panel := load_panel(path, name)) is not None}
    if lacking := [interval for interval in dict.fromkeys(wanted) if interval not in panels]:
        streams = open_streams(files, entry)
        if not streams:
            raise InputError(f"{name}: none of its intraday files has a row.")
        panels.update(zip(lacking, measure(name, streams, entry, lacking), strict=True))
        # A file that grew while it was read is no longer the file that was hashed.
        if cache and cache_paths(cache, entry, files, lacking) == [paths[interval] for interval in lacking]:
            for interval in lacking:
                save_panel(paths[interval], panels[interval])
    return [panels[interval] for interval in wanted]


def is_cached(entry: IntradayEntry, files: Files, intervals: Sequence[str | None], cache: Path | None) -> bool:
    if cache is None:
        return False
    paths = cache_paths(cache, entry, files, _spelt_alike(intervals, entry))
    return all(load_panel(path, "") is not None for path in paths)


def day_ends(panel: Panel) -> NDArray[np.datetime64]:
    """When each day of a panel from `intraday_panels` ends, in UTC."""
    return parse_time_of_day(panel.quality["day_end"]).on(panel.dates)


def _spelt_alike(intervals: Sequence[str | None], entry: IntradayEntry) -> list[str | None]:
    try:
        return [entry.interval if text is None else duration_text(parse_duration(text)) for text in intervals]
    except ValueError as error:
        raise InputError(f"grid.interval: {error}.") from None
