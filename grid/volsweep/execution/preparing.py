"""A study's assets to panels, on workers where that pays."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from volsweep.data.assets import Asset
from volsweep.data.loading import is_prepared, load_panels
from volsweep.data.panel import Panel
from volsweep.devices.opening import count_gpus
from volsweep.execution.launchers import Flow, InlineLauncher, Launcher, Lost, Task
from volsweep.foundation.errors import InputError, SweepError
from volsweep.study.plan import PanelKey
from volsweep.study.schema import Sample, Study

WORTH_WORKERS = 32 * 2**20
"""Fewer bytes of intraday files than this are read before Ray could have started."""


def prepare_panels(study: Study, launcher: Launcher | None = None) -> dict[PanelKey, Panel]:
    """Intraday files are measured on the study's device, but for a cluster, whose workers may not see them.

    Unless it is the launcher itself, the driver computes on the CPU alone, and so takes no GPU from the workers.
    """
    intervals: dict[str, list[str | None]] = defaultdict(list)
    for asset, interval in study.panel_keys():
        intervals[asset.name].append(interval)
    cache, config = study.cache / "panels", study.config
    raw = [asset for asset in study.assets if not is_prepared(asset, intervals[asset.name], cache)]
    unmeasured = {asset.name for asset in raw}
    loaded = {a.name: load_panels(a, intervals[a.name], cache) for a in study.assets if a.name not in unmeasured}

    def measuring(asset: Asset) -> Flow:
        (outcome,) = yield [Task(_load, partial(tuple, (asset, intervals[asset.name], cache)))]
        if isinstance(outcome, Lost):
            raise SweepError(f"assets.{asset.name} could not be read: {outcome.cause}")

    if raw:
        heavy = len(raw) > 1 and sum(asset.size for asset in raw) >= WORTH_WORKERS
        private = config.launcher.kind == "ray" and (heavy or (config.device.kind != "cpu" and count_gpus() > 0))
        where = launcher if launcher and (private or config.launcher.kind == "inline") else InlineLauncher("cpu")
        largest_first = sorted(raw, key=lambda asset: -asset.size * heavy)
        loaded |= dict(answer for _, answer in where.run(map(measuring, largest_first)))
    panels = {(name, at): panel for name in intervals for at, panel in zip(intervals[name], loaded[name], strict=True)}
    return _in_sample(panels, config.sample or Sample(), study.source)


def _load(asset: Asset, intervals: Sequence[str | None], cache: Path) -> tuple[tuple[str, list[Panel]], list[Any]]:
    return (asset.name, load_panels(asset, intervals, cache)), []


def _in_sample(panels: dict[PanelKey, Panel], sample: Sample, source: str) -> dict[PanelKey, Panel]:
    cut = {key: panel.between(sample.start, sample.end) for key, panel in panels.items()}
    if not any(map(len, cut.values())):
        first = next(iter(panels.values()))
        raise InputError(
            f"{source and source + ': '}sample: no asset has a day from {sample.start or 'the start'} "
            f"to {sample.end or 'the end'}. "
            f"{first.asset} runs from {first.dates[0]} to {first.dates[-1]}."
        )
    return cut
