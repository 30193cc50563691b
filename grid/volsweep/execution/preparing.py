"""A study's assets to panels, on workers where that pays."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from volsweep.data.assets import Asset
from volsweep.data.loading import is_prepared, load_panels
from volsweep.data.panel import Panel
from volsweep.execution.tasks import Launcher, Task, TaskQueue
from volsweep.foundation.errors import InputError, SweepError
from volsweep.study.plan import PanelKey
from volsweep.study.schema import Sample, Study

WORTH_WORKERS = 32 * 2**20
"""Fewer bytes of intraday files than this are read before Ray could have started."""


def prepare_panels(study: Study, launcher: Launcher | None = None) -> dict[PanelKey, Panel]:
    """Only a private instance's workers share the driver's files. The rest are read here, and first."""
    intervals: dict[str, list[str | None]] = defaultdict(list)
    for asset, interval in study.panel_keys():
        intervals[asset.name].append(interval)
    cache = study.store / "panels"
    heavy: list[Asset] = []
    if launcher and study.config.launcher.kind == "ray":
        heavy = [asset for asset in study.assets if not is_prepared(asset, intervals[asset.name], cache)]
    if len(heavy) < 2 or sum(asset.size for asset in heavy) < WORTH_WORKERS:
        heavy = []
    on_workers = {asset.name for asset in heavy}
    loaded = {a.name: load_panels(a, intervals[a.name], cache) for a in study.assets if a.name not in on_workers}

    def done(asset: Asset, outcome: list[Panel] | InputError) -> None:
        if isinstance(outcome, InputError):
            raise outcome
        loaded[asset.name] = outcome

    def lost(asset: Asset, cause: str) -> None:
        raise SweepError(f"assets.{asset.name} could not be read: {cause}")

    queue = TaskQueue()
    for asset in heavy:
        arguments = partial(tuple, (asset, intervals[asset.name], cache))
        queue.push(Task(_load, None, arguments, asset.size / 1e8, partial(done, asset), partial(lost, asset)))
    if launcher:
        launcher.drain(queue)
    panels = {(name, at): panel for name in intervals for at, panel in zip(intervals[name], loaded[name], strict=True)}
    return _in_sample(panels, study.config.sample or Sample(), study.source)


def _load(asset: Asset, intervals: Sequence[str | None], cache: Path) -> list[Panel] | InputError:
    try:
        return load_panels(asset, intervals, cache)
    except InputError as error:
        return error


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
